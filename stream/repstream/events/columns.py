"""Decoded events, held as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from repstream.events.rejections import Rejection
from repstream.events.types import ACTIONS, CHECK_FAILED
from repstream.native.compiled import Bools, Bytes, Floats, Ints


class EventKind(IntEnum):
    """What a record turned out to be."""

    REJECTED = 0
    TRANSACTION = 1
    RATING = 2
    ACTION = 3
    WATERMARK = 4


class Texts(NamedTuple):
    """Strings packed end to end as UTF-8. Text `i` is `data[bounds[i] : bounds[i + 1]]`."""

    data: Bytes
    bounds: Ints

    def at(self, index: int) -> str:
        return self.data[self.bounds[index] : self.bounds[index + 1]].tobytes().decode()


def no_texts(count: int) -> Texts:
    return Texts(np.frombuffer(b"", np.uint8), np.zeros(count + 1, np.int64))


def pack_texts(texts: Sequence[str]) -> Texts:
    joined = "".join(texts)
    if joined.isascii():
        return _packed(joined.encode(), texts)
    return pack_bytes([text.encode() for text in texts])


def pack_bytes(values: Sequence[bytes]) -> Texts:
    return _packed(b"".join(values), values)


def _packed(data: bytes, parts: Sequence[str] | Sequence[bytes]) -> Texts:
    bounds = np.zeros(len(parts) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, parts), np.int64, len(parts)), out=bounds[1:])
    return Texts(np.frombuffer(data, np.uint8), bounds)


@dataclass(frozen=True)
class Transactions:
    at: Ints  # the place of each in its run of records
    id: Texts
    buyer: Texts
    seller: Texts
    price: Floats  # NaN where absent
    domain: Texts  # empty where absent
    item_counts: Ints  # the length of each one's list; 0 for none, and without `items=true`
    items: Texts  # those lists, end to end


@dataclass(frozen=True)
class Ratings:
    at: Ints
    id: Texts
    transaction: Texts
    rater: Texts
    ratee: Texts
    value: Floats
    origin: Texts  # empty where absent
    trust: Floats  # 1 where absent, or where no score reads it
    imported: Bools  # false unless the settings allow it
    item: Texts  # empty where absent, and without `items=true`
    parent: Texts  # the same, and empty where it is the item itself
    aspects: Floats  # a column for each name in the setting; NaN where absent


@dataclass(frozen=True)
class Action:
    """One moderation event."""

    at: int
    type: str
    id: str
    subject: str  # the rating's id, the user, or the transaction's id
    other: str = ""  # the ratee, the principal or the seller, where there is one
    passed: bool = False  # the result of a `check`
    buyer: str = ""  # of the transaction
    until_us: int = 0  # of a hold

    @property
    def number(self) -> int:
        """The type as it is stored."""
        failed = self.type == "check" and not self.passed
        return CHECK_FAILED if failed else ACTIONS[self.type].number


@dataclass(frozen=True)
class Decoded:
    """A run of records after checking: its events by kind, and its rejections."""

    kind: Bytes  # an EventKind for each record
    time_us: Ints  # 0 for a rejected record
    transactions: Transactions
    ratings: Ratings
    actions: list[Action]
    rejections: list[Rejection]

    def with_part(self, part: "Decoded", places: Ints) -> "Decoded":
        """Take in the decoding of the records at `places`, which this one had left out."""
        self.kind[places], self.time_us[places] = part.kind, part.time_us
        return Decoded(
            self.kind,
            self.time_us,
            _together(self.transactions, part.transactions, places),
            _together(self.ratings, part.ratings, places),
            [replace(action, at=int(places[action.at])) for action in part.actions],
            part.rejections,
        )


_Events = TypeVar("_Events", Transactions, Ratings)


def _together(first: _Events, second: _Events, places: Ints) -> _Events:
    if not len(second.at):
        return first
    columns: dict[str, Any] = {}
    for name, mine in vars(first).items():
        theirs: Any = places[second.at] if name == "at" else getattr(second, name)
        if isinstance(mine, Texts):
            data = np.frombuffer(mine.data.tobytes() + theirs.data.tobytes(), np.uint8)
            columns[name] = Texts(data, np.append(mine.bounds, theirs.bounds[1:] + len(mine.data)))
        else:
            columns[name] = np.concatenate((mine, theirs))
    return replace(first, **columns)
