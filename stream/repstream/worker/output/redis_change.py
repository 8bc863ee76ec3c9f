"""What one write changes in Redis, and what an audit expects to find there."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from repstream.transport.redis.keys import RedisKeys

Command = list[Any]


def _by_key() -> Any:
    return field(default_factory=lambda: defaultdict(list))


@dataclass
class Change:
    """The keys to set and delete in one write."""

    keys: RedisKeys
    values: list[Any] = field(default_factory=list)  # keys and values in turn
    deleted: list[str] = field(default_factory=list)
    joined: dict[str, list[str]] = _by_key()
    left: dict[str, list[str]] = _by_key()
    ranks: dict[str, list[Any]] = _by_key()  # scores and ids in turn
    unranked: dict[str, list[str]] = _by_key()

    def set(self, start: str, names: list[str], values: list[bytes]) -> None:
        pairs: list[Any] = [None] * (2 * len(names))
        pairs[::2], pairs[1::2] = map(start.__add__, names), values
        self.values += pairs

    def join(self, members: str, names: list[str]) -> None:
        self.joined[members] += names

    def remove(
        self, members: str, starts: list[str], gone: Iterable[tuple[str, Iterable[str]]]
    ) -> None:
        for name, sorted_sets in gone:
            self.deleted += (start + name for start in starts)
            self.left[members].append(name)
            for key in sorted_sets:
                self.unranked[key].append(name)

    def removals(self) -> list[Command]:
        """A full Redis still takes these, outside a transaction. The sets of ids come last."""
        return [
            *_commands("ZREM", self.unranked),
            *([["DEL", *self.deleted]] if self.deleted else ()),
            *_commands("SREM", self.left),
        ]

    def commands(self) -> list[Command]:
        """Removals come first, so that someone erased who has come back keeps their keys."""
        return [
            *self.removals(),
            *_commands("SADD", self.joined),
            *([["MSET", *self.values]] if self.values else ()),
            *_commands("ZADD", self.ranks),
            *_commands("SADD", {self.keys.sorted_sets: self.keys.of_domains(self.ranks)}),
        ]


@dataclass
class Expected:
    members: dict[str, list[str]]  # by set
    keys: list[str] = field(default_factory=list)
    ranks: dict[str, list[str]] = _by_key()


def by_key(commands: list[Command]) -> Iterator[Command]:
    """The same for a cluster, where a command may name only one key."""
    for command in commands:
        if command[0] == "DEL":
            yield from (["DEL", key] for key in command[1:])
        elif command[0] == "MSET":
            yield from (["SET", *pair] for pair in zip(command[1::2], command[2::2], strict=True))
        else:
            yield command


def _commands(name: str, arguments: dict[str, list[Any]]) -> list[Command]:
    return [[name, key, *theirs] for key, theirs in arguments.items() if theirs]
