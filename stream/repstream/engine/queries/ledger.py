"""One seller's ratings as people read them: each with its id, its rater and its verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.queries import holds
from repstream.engine.rules import Rules
from repstream.engine.scoring.histories import history_from
from repstream.engine.shard import Shard
from repstream.engine.storage.facts import Facts
from repstream.native.compiled import Array, Bools, Bytes, Ints

_SELLERS_ON_A_PAGE = 1000
_PAGE_BYTES, _ENTRY_BYTES = 800_000, 32  # escaped sixfold, a page still fits in one answer
_MOST_ENTRIES = _PAGE_BYTES // _ENTRY_BYTES + 2  # more than a page takes


@dataclass(frozen=True)
class Entry:
    """One rating of a ledger."""

    id: str
    rater: str
    time_us: int
    value: float
    left_out: str | None  # one of verdicts.LEFT_OUT


class Ledger:
    """Every rating of a seller, in order, from the live view at the end of `tick`.

    Those not left out are the rows of `history`. Ids and names are read only on request, so a
    ledger is valid only as long as its report.
    """

    def __init__(
        self,
        shard: Shard,
        seller: int,
        tick: int,
        hidden: dict[str, Any],
        hidden_without: Callable[[Sequence[str]], dict[str, Any]],
    ) -> None:
        self._shard, self._facts, self._seller = shard, shard.facts, seller
        self.settings, self.rules = shard.settings, shard.rules
        self.hidden, self.hidden_without = hidden, hidden_without  # as `Report` gives them
        self.seller: str = hidden["seller"]
        rows = verdicts.all_rows(shard.facts.arrays, seller)
        found = verdicts.judge(shard.facts.arrays, shard.rules, rows, layout.LAST_TICK)
        self._rows, self.verdicts = rows[found != verdicts.ABSENT], found[found != verdicts.ABSENT]
        self.other_items = other_items(shard, self._rows, self.verdicts)
        self.verdicts[holds.outdated(shard, self._rows, self.verdicts)] = verdicts.REPLACED
        self.counted = np.flatnonzero(self.verdicts == verdicts.COUNTS)  # places among the entries
        ticks = tick, layout.LAST_TICK, shard.closed
        self.history = history_from(
            shard.facts, shard.rules, seller, self._rows[self.counted], *ticks
        )

    @cached_property
    def entries(self) -> list[Entry]:
        return self.entries_at(np.arange(len(self._rows)))

    def entries_at(self, places: Ints) -> list[Entry]:
        facts, rows = self._facts, self._rows[places]
        ratings = facts.ratings.data.take(rows)
        ids, raters = facts.rating_ids(rows), facts.user_names(ratings["rater"])
        left_out = [verdicts.LEFT_OUT[verdict] for verdict in self.verdicts[places].tolist()]
        times, values = ratings["time_us"].tolist(), ratings["value"].tolist()
        return list(map(Entry, ids, raters, times, values, left_out))

    @property
    def bases(self) -> tuple[Array, Array]:
        """The two folds of the ratings that have left under `history`, each in one row."""
        bases, earned_bases = (
            table.data[[self._seller]] if table.size else np.zeros_like(table.data[:1])
            for table in (self._facts.bases, self._facts.earned_bases)
        )
        return bases, earned_bases

    @property
    def trail(self) -> list[tuple[int, float | None, float | None]]:
        """For each of the latest closed ticks: its end, the public and the hidden score."""
        return _trail(self._facts, self.rules, self._seller, self._shard.closed)


def other_items(shard: Shard, rows: Ints, found: Bytes) -> Bools:
    """Which of a seller's sorted rows, with these verdicts, count only in the summary.

    The scores hear one rating of a trade, and the summary one for each of its items.
    """
    mask: Bools = (found == verdicts.REPLACED) & shard.settings.items
    if mask.any():
        kinds = found, verdicts.COUNTS, verdicts.REPLACED
        mask[verdicts.replaced(shard.facts.arrays, shard.rules, rows, *kinds, np.True_)] = False
    return mask


def why_left_out(shard: Shard, rows: Ints) -> list[str | None]:
    """For present rows of any sellers: one of verdicts.LEFT_OUT, or `other_item`."""
    found: dict[int, str | None] = {}
    for near in holds.with_rivals(shard, rows):
        judged = holds.judged(shard, near)
        own, others = np.isin(near, rows), other_items(shard, near, judged)
        judged[holds.outdated(shard, near, judged)] = verdicts.REPLACED
        for row, verdict, other in zip(near[own], judged[own], others[own], strict=True):
            found[row] = "other_item" if other else verdicts.LEFT_OUT[verdict]
    return [found[row] for row in rows]


def all_ratings(shard: Shard, seller: int, place: int) -> dict[str, Any]:
    """Gives a page of the shard's ratings from a seller's `place` on, and where the `next` starts.

    Each is its id, rater, ratee, value, and why it is in neither the scores nor the summary.
    """
    facts, size = shard.facts, 0
    page: list[tuple[Any, ...]] = []
    end = min(facts.sellers.size, seller + _SELLERS_ON_A_PAGE)
    for at, ratee in enumerate(facts.seller_names(np.arange(seller, end)), seller):
        rows = verdicts.all_rows(facts.arrays, at)
        found = verdicts.judge(facts.arrays, shard.rules, rows, layout.LAST_TICK)
        found[other_items(shard, rows, found)] = verdicts.COUNTS
        places = np.flatnonzero(found[place:] != verdicts.ABSENT)[:_MOST_ENTRIES] + place
        ratings = facts.ratings.data.take(rows[places])
        ids, raters = facts.rating_ids(rows[places]), facts.user_names(ratings["rater"])
        values = ratings["value"].tolist()
        for each, name, rater, value in zip(places.tolist(), ids, raters, values, strict=True):
            if size > _PAGE_BYTES:
                return {"ratings": page, "next": (at, each)}
            page.append((name, rater, ratee, value, verdicts.LEFT_OUT[found[each]]))
            size += _ENTRY_BYTES + len(f"{name}{rater}{ratee}".encode())
        place = 0
    return {"ratings": page, "next": (end, 0) if end < facts.sellers.size else None}


def _trail(
    facts: Facts, rules: Rules, seller: int, closed: int
) -> list[tuple[int, float | None, float | None]]:
    length = min(int(facts.sellers.data["public_ticks"][seller]), layout.TRAIL_TICKS)
    trail = []
    for tick in range(closed - length + 1, closed + 1):
        marks = facts.trails.data[seller, tick % layout.TRAIL_TICKS].tolist()
        public, hidden = [(mark - 1) / layout.TRAIL_UNIT if mark else None for mark in marks]
        trail.append(((tick + 1) * rules.tick_us, public, hidden))
    return trail
