"""`repstream rebuild --dry-run`: which sellers would move, and how far. It only reads."""

import argparse
import asyncio
from collections.abc import Iterable, Iterator
from statistics import median
from typing import Any

from repstream.cli.shared.output import print_rows, terminal_safe
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.reading import counted, warn
from repstream.errors import UsageError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.kafka.topics.inputs import Inputs
from repstream.transport.redis.connections import connect, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.records import stored_records
from repstream.worker.state import startup

_FIGURES = {  # each column's place in a seller's record
    "hidden": ("hidden", "score"),
    "public": ("public", "score"),
    "ratings": ("hidden", "ratings"),
    "stars": ("hidden", "stars"),
    "average": ("summary", "average"),
    "sort_key": ("summary", "sort_key"),
}
_SAME_WITHIN = 1e-9
_Sellers = dict[str, tuple[Any, ...]]


def show(args: argparse.Namespace, settings: Settings, old: Generation | None) -> int:
    if not settings.secret:
        raise UsageError("set REPSTREAM_SECRET, since public scores depend on it")
    for name, (then, now) in old.differences(settings).items() if old else ():
        note(terminal_safe(f"{name} would change from {then or 'none'} to {now or 'none'}"))
    for warning in settings.warnings:
        warn(warning)
    before, after = asyncio.run(_score_twice(args, settings, old))
    moves = sorted(_moves(before, after), key=_furthest_first)
    print_rows(moves, args.format)
    line = f"{len(moves):,} of {counted(len(before.keys() | after), 'seller')} would move"
    if changes := [abs(each["change"]) for each in moves if each["change"]]:
        line += (
            f"; hidden scores by {median(changes):.4f} at the median, {max(changes):.4f} at most"
        )
    note(f"{line}. Nothing was changed")
    return 0


async def _score_twice(
    args: argparse.Namespace, settings: Settings, old: Generation | None
) -> tuple[_Sellers, _Sellers]:
    """Both from the same records, so that events which arrive meanwhile move nobody."""
    async with Cluster(settings) as cluster:
        if not args.allow_gaps:
            await startup.refuse_gaps(cluster, old)
        inputs, on_time = await Inputs.as_of_now(cluster), old.on_time_before if old else {}
        with progress("Scoring as it is") as report:
            if old and old.has_secret(settings.secret) and not inputs.expired:
                before = _figures(
                    (await inputs.replay(old.adopt(settings), on_time, report)).scores()
                )
            else:  # the workers' scores cannot be made again
                with talking_to_redis(settings), connect(settings) as client:
                    before = _figures(stored_records(client, RedisKeys(settings.prefix), report))
        if args.by_event_time:
            on_time = {}
            for each in sorted(inputs.ends):
                on_time.setdefault(each.topic, []).append(inputs.ends[each])
        with progress("Scoring anew") as report:
            return before, _figures((await inputs.replay(settings, on_time, report)).scores())


def _figures(records: Iterable[dict[str, Any]]) -> _Sellers:
    return {
        each["seller"]: tuple((each.get(part) or {}).get(name) for part, name in _FIGURES.values())
        for each in records
    }


def _moves(before: _Sellers, after: _Sellers) -> Iterator[dict[str, Any]]:
    """A figure that only one of the settings gives is shown, but is no move."""
    had, has = (
        {
            name
            for name, *column in zip(_FIGURES, *side.values(), strict=False)
            if {*column} - {None}
        }
        for side in (before, after)
    )
    absent = (None,) * len(_FIGURES)
    for seller in before.keys() | after:
        values = zip(before.get(seller, absent), after.get(seller, absent), strict=True)
        pairs = dict(zip(_FIGURES, values, strict=True))
        if (seller in before) != (seller in after) or any(
            _differ(*pairs[name]) for name in (had & has) | {"hidden", "ratings"}
        ):
            then, now = pairs["hidden"]
            row = {"seller": seller, "change": None if None in (then, now) else now - then}
            for name in filter((had | has | {"hidden"}).__contains__, _FIGURES):
                row[f"{name}_before"], row[f"{name}_after"] = pairs[name]
            yield row


def _differ(then: float | None, now: float | None) -> bool:
    return then is not now if then is None or now is None else abs(now - then) > _SAME_WITHIN


def _furthest_first(row: dict[str, Any]) -> tuple[float, str]:
    """To gain or lose a score is the furthest move of all."""
    unscored = row["hidden_before"] is row["hidden_after"]
    return -abs(row["change"] if row["change"] is not None else 0 if unscored else 2), row["seller"]
