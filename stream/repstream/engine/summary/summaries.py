"""All of one shard's sums: the tallies of its sellers, their domains, and its part of the items."""

from collections.abc import Iterator
from functools import cached_property
from operator import itemgetter

import numpy as np

from repstream.engine.counting.verdicts import all_rows
from repstream.engine.layout import CLOSED, LIVE, NONE
from repstream.engine.routing.messages import ItemSums
from repstream.engine.rules import Rules
from repstream.engine.scoring.big_sellers import BigSellers
from repstream.engine.scoring.live import live_ticks
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import pair_keys
from repstream.engine.structures.keyed import KeyedTable
from repstream.engine.structures.lookup import Lookup
from repstream.engine.structures.tables import Table, blank
from repstream.engine.summary import changes, sums
from repstream.engine.summary.domain_counts import Counts, DomainCounts
from repstream.engine.summary.item_home import ItemHome
from repstream.engine.summary.item_sums import LocalItems
from repstream.engine.summary.sums import COUNT, COUNTS, TOTAL
from repstream.engine.summary.tally import Tally
from repstream.native.compiled import Array, Floats, Ints
from repstream.settings import Settings

_VARIANT, _DOMAIN = -2, -1  # after the sums, in a row of ratings that have left
_CHANGES_AT_ONCE = 100_000  # bounds the memory of a first pass
_NEVER_US = 2**62  # windows that end here are empty


class _Derived:
    """What is worked out from the facts, and begins again when their rows get new numbers."""

    def __init__(self, tallies: dict[int, Tally], items: LocalItems | None) -> None:
        self.tallies, self.items, self.domains = tallies, items, DomainCounts()


class Summaries:
    """Methods that take `closed`, the last closed tick, need the live view to be fresh."""

    def __init__(self, facts: Facts, rules: Rules, big: BigSellers, settings: Settings) -> None:
        self._facts, self._rules, self._big, self._settings = facts, rules, big, settings
        self.view = CLOSED if settings.summary == "tick" else LIVE
        self.shape = sums.shape_of(settings, in_full=settings.has_summaries)
        # With `history`: the sums of the ratings that have left, by seller, variant and domain.
        self._left = KeyedTable(self.shape.width + 2)
        self._left_by_seller = Lookup(self._left, itemgetter("owner"))
        self.home = ItemHome(facts, self.shape)

    def tables(self) -> dict[str, Table]:
        """Those that a checkpoint holds."""
        return {"left_sums": self._left} | self.home.tables()

    def averages(self, sellers: Ints, closed: int) -> Floats:
        """NaN too where ratings left under a release that kept no sums of them."""
        totals = self._sums_in(LIVE, sellers, closed)[:, :TOTAL]
        totals[totals[:, COUNT] < self._facts.folds.data["ratings"][sellers, LIVE]] = 0
        return sums.averages(self._settings, self.shape, totals)

    def sums(self, sellers: Ints, closed: int) -> Ints:
        return self._sums_in(self.view, sellers, closed)

    def domains(self, sellers: Ints, closed: int) -> Counts:
        self._update(self.view, np.unique(sellers), closed)
        return self._derived.domains.of(sellers)

    def counted(self, seller: int, closed: int) -> Ints:
        """The stored ratings that are in a seller's summary."""
        self._update(self.view, np.array([seller]), closed)
        return self._derived.tallies[self.view].counting(all_rows(self._facts.arrays, seller))

    def ticks_of(self, sellers: Ints, closed: int) -> Ints:
        """The tick at whose end each seller's summary stands."""
        if self.view == CLOSED:
            return np.full(len(sellers), closed)
        return live_ticks(self._facts, sellers, closed)

    def item_messages(self, head: tuple[int, int, int]) -> Iterator[tuple[int, ItemSums]]:
        """`head` is this shard's number, its last closed tick and the version of its state."""
        items, tally, closed = self._derived.items, self._derived.tallies[self.view], head[1]
        assert items is not None
        if (as_of_us := (closed + 1) * self._rules.tick_us) != items.as_of_us:
            sellers = np.arange(self._facts.sellers.size)
            ends_us = np.full(len(sellers), items.as_of_us), np.full(len(sellers), as_of_us)
            items.slide(tally.crossing(sellers, *ends_us, closed), as_of_us)
        self._update(self.view, tally.outdated(), closed)
        return items.messages(head, self._settings.shards)

    def forget_ratings(self, rows: Ints) -> None:
        """They are about to be blanked."""
        for view, tally in self._derived.tallies.items() if len(rows) else ():
            found = tally.withdraw(np.unique(rows))
            if view == self.view:
                self._pass_on(found)

    def forget_sellers(self, sellers: Ints) -> None:
        """They are erased, and so are the sums of their ratings that have left."""
        if self._left.size:
            rows = self._left_by_seller.rows(np.unique(sellers))
            self._add_left(self._derived, rows, -1)
            self._left.values[rows] = 0

    def let_go(self, old: Ints, horizon_us: int, closed: int) -> None:
        """Keep the sums of these ratings from before the horizon, which now leave."""
        facts, size = self._facts, self._facts.ratings.size
        sellers = np.unique(facts.sellers_rated_in(old))
        known = blank(size, np.uint8), blank(size * (facts.baskets.size > 0), np.int32)
        from_us = np.full(len(sellers), NONE)
        found = changes.changes_of(
            facts.arrays, self._rules, sellers, from_us, closed, known, False
        )
        is_old = facts.ratings.data["time_us"][found["row"]] < horizon_us
        found = found[is_old & (found["states"][:, 1] == COUNTS)]
        variants = np.zeros(len(found), np.int64)
        if facts.details.size:
            variants = facts.details.data[found["row"], 0]
        rows = self._left.intern(found["seller"], pair_keys(variants, found["domains"][:, 1]))
        left, never_us = self._left.values, np.full(len(found), _NEVER_US)
        left[rows, _VARIANT], left[rows, _DOMAIN] = variants, found["domains"][:, 1]
        sums.apply_changes(facts.arrays, self.shape, left, rows, found, never_us)
        vars(self).pop("_derived", None)

    @cached_property
    def _derived(self) -> _Derived:
        facts, settings = self._facts, self._settings
        shapes = {LIVE: sums.shape_of(settings, in_full=False), self.view: self.shape}
        tallies = {
            view: Tally(facts, self._rules, self._big, shape, view)
            for view, shape in shapes.items()
        }
        derived = _Derived(tallies, LocalItems(facts, self.shape, 0) if settings.items else None)
        if self._left.size:
            self._add_left(derived, np.arange(self._left.size), 1)
        return derived

    def _add_left(self, derived: _Derived, rows: Ints, step: int) -> None:
        left, sellers = self._left.values, self._left.data["owner"][rows]
        for tally in derived.tallies.values():
            sums.add_up(tally.sums, sellers, left, rows, step)
        derived.domains.add(sellers, left[rows, _DOMAIN], step * left[rows, COUNT])
        if derived.items:
            derived.items.add_left(left[rows, _VARIANT], left[rows, _DOMAIN], left, rows, step)

    def _sums_in(self, view: int, sellers: Ints, closed: int) -> Ints:
        self._update(view, np.unique(sellers), closed)
        found: Ints = self._derived.tallies[view].sums[sellers]
        return found

    def _update(self, view: int, sellers: Ints, closed: int) -> None:
        as_of_us = (self.ticks_of(sellers, closed) + 1) * self._rules.tick_us
        for found in self._derived.tallies[view].update(sellers, as_of_us, closed):
            for start in range(0, len(found), _CHANGES_AT_ONCE):
                self._pass_on(found[start : start + _CHANGES_AT_ONCE])

    def _pass_on(self, found: Array) -> None:
        self._derived.domains.apply(found["seller"], found)
        if self._derived.items:
            self._derived.items.apply(found)
