"""The tables that `score` gives."""

from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Generic, TypeVar, cast

import orjson

from repstream.errors import UsageError
from repstream.events.rejections import Rejection
from repstream.files import RowCounts
from repstream.insight.ranking import ranked
from repstream.insight.replayed import alerts_of, seen_from
from repstream.notebook.libraries import Columns, Kinds, Maker
from repstream.notebook.options import Options
from repstream.notebook.ratings import RATING_KINDS, rating_columns
from repstream.replay import Replay
from repstream.scores.columns import Record, flat_columns

_Table = TypeVar("_Table", covariant=True)
_BATCH_ROWS = 2000
_SELLER_KINDS = {"seller": str, "as_of": str, "hidden.alerts": list}
_NO_SELLERS = {"seller": str, "as_of": str, "public.score": float, "hidden.score": float}
_ITEM_KINDS = {"item": str, "as_of": str, "count": int, "average": float, "sort_key": float}
_ALERT_KINDS = {
    **{"seller": str, "alert": str, "ratings": int},
    **{"latest": str, "rater_count": int, "raters": list, "sellers": list},
}
_HOLD_KINDS = {
    **{"rating": str, "ratee": str, "rater": str, "value": float},
    **{"rated": str, "reason": str, "time": str, "until": str},
}
_REJECTED_KINDS = {
    **{"reason": str, "message": str},
    **{"source.file": str, "source.line": int, "event": str},
}


class Result(Generic[_Table]):
    """Tables of the input's kind, or lists of dicts. All but `sellers` are made on first use."""

    sellers: _Table
    """A row for each seller, with the columns of `replay --format csv`."""

    rows: RowCounts
    """What became of a table's rows: read, counted, combined and so on. All 0 for events."""

    def __init__(
        self,
        replay: Replay,
        rejections: list[Rejection],
        rows: RowCounts,
        options: Options,
        maker: Maker,
        holds: Iterable[Record] = (),
    ) -> None:
        self.rows, self._holds = rows, holds
        self._replay, self._rejections, self._maker = replay, rejections, maker
        records = seen_from(options.viewpoint, replay) if options.viewpoint else replay.scores()
        columns = _columns(ranked(records, options.sort, options.top)[0])
        self._count = len(columns.get("seller", ()))
        self.sellers = self._table(columns, _SELLER_KINDS if columns else _NO_SELLERS)

    def __repr__(self) -> str:
        return (
            f"<Result of {self._count:,} sellers and {len(self._rejections):,} rejected events; "
            "see .sellers, .ratings, .alerts and .rejected>"
        )

    @cached_property
    def items(self) -> _Table:
        """A row for each item, with the columns of `replay --items --format csv`."""
        if not self._replay.settings.items:
            raise UsageError("there are no items unless score is given items=True")
        return self._table(_columns(self._replay.items()), _ITEM_KINDS)

    @cached_property
    def ratings(self) -> _Table:
        """Every rating, by seller and time, with its weight in the hidden score."""
        return self._table(rating_columns(self._replay), RATING_KINDS)

    @cached_property
    def alerts(self) -> _Table:
        """The warnings that are up, as `repstream alerts` lists them."""
        return self._table(_columns(alerts_of(self._replay)), _ALERT_KINDS)

    @cached_property
    def rejected(self) -> _Table:
        """The events that were refused, with why and where."""
        records = (orjson.loads(each.to_json()) for each in self._rejections)
        return self._table(_columns(records), _REJECTED_KINDS)

    @cached_property
    def holds(self) -> _Table:
        """What `automod=True` held, with why and until when. It includes holds that have lapsed."""
        return self._table(_columns(self._holds), _HOLD_KINDS)

    def _table(self, columns: Columns, kinds: Kinds) -> _Table:
        size = max(map(len, columns.values()), default=0)
        absent = {name: [None] * size for name in kinds if name not in columns}
        return cast(_Table, self._maker(columns | absent, kinds))


def _columns(records: Iterable[Record]) -> Columns:
    columns: Columns = {}
    count, rest = 0, iter(records)
    while batch := list(islice(rest, _BATCH_ROWS)):
        for name, values in flat_columns(batch):
            if name not in columns:
                columns[name] = [None] * count
            columns[name] += values
        count += len(batch)
        for column in columns.values():
            column += [None] * (count - len(column))
    return columns
