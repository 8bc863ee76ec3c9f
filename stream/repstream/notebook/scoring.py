"""The call itself."""

import os
import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeVar, overload

from repstream.automod.replayed import hold_suspects
from repstream.errors import RepstreamError, terminal_safe
from repstream.events.rejections import Rejection
from repstream.files import RowTally
from repstream.files.base.options import Reading
from repstream.files.reader import usable_records
from repstream.files.rows.writing import reworded
from repstream.notebook.options import parse_options
from repstream.notebook.result import Result
from repstream.notebook.sources import opened
from repstream.replay import Replay

_Path = str | os.PathLike[str]


class _Table(Protocol):
    @property
    def columns(self) -> Any: ...

    @property
    def shape(self) -> Any: ...


_Kind = TypeVar("_Kind", bound=_Table)


class _LazyTable(Protocol[_Kind]):  # type: ignore[misc]
    def collect(self) -> _Kind: ...


@overload
def score(data: _Kind, **options: Any) -> Result[_Kind]: ...


@overload
def score(data: _LazyTable[_Kind], **options: Any) -> Result[_Kind]: ...


@overload
def score(
    data: _Path | Iterable[_Path] | Iterable[Mapping[str, Any]] | Iterable[bytes], **options: Any
) -> Result[list[dict[str, Any]]]: ...


def score(data: object, **options: Any) -> Result[Any]:
    """Score ratings in this process, exactly as `repstream replay` does.

    `data` is a pandas, Polars or Arrow table, one or more paths, or an iterable of events.
    Options are settings and `replay`'s flags, with `_` for `-`:

        score(reviews, preset="earned", scale=(1, 10), columns={"rater": "userId"}, top=20)

    Raises UsageError for a wrong option or unreadable data, and RepstreamError if `strict` is
    given and an event is rejected. What `replay` would warn of comes as a UserWarning.
    """
    chosen = parse_options(options)
    rejections: list[Rejection] = []
    notes = list(chosen.settings.warnings)
    tally, now_us = RowTally(), time.time_ns() // 1000

    def reject(rejection: Rejection) -> None:
        rejections.append(reworded(rejection))
        tally.reject(rejection)

    replay = Replay(chosen.settings, now_us=now_us, until_us=chosen.until_us, on_rejection=reject)
    try:
        with opened(data) as (sources, maker):
            reading = Reading(
                chosen.settings, chosen.reading, now_us, notes.append, chosen.until_us
            )
            replay.feed_all(usable_records(sources, reading, tally))
        holds = hold_suspects(replay) if chosen.automod else []
        replay.finish()
        if rejections and chosen.strict:
            raise RepstreamError(_rejected(rejections))
        if rejections:
            notes.append(f"{_rejected(rejections)}. The table `rejected` has them all")
        if replay.waiting:
            notes.append(
                f"ratings that wait for a transaction are not counted ({replay.waiting:,}); "
                "require_transaction=False counts ratings with no proof of purchase"
            )
    finally:
        for note in notes:
            warnings.warn(terminal_safe(note), stacklevel=2)
    return Result(replay, rejections, tally.counts(), chosen, maker, holds)


def _rejected(rejections: list[Rejection]) -> str:
    first = rejections[0]
    return (
        f"events were rejected ({len(rejections):,}), the first as {first.reason} "
        f"at row {first.position} of {first.source.name}: {first.message[:300]}"
    )
