"""Each seller's sums in one view. They are worked out when asked for, and are not stored."""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import LAST_TICK, LIVE, UP_TO_DATE
from repstream.engine.rules import Rules
from repstream.engine.scoring.big_sellers import BigSellers
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.tables import Table
from repstream.engine.summary import changes, sums
from repstream.engine.summary.sums import CHANGE, COUNT, COUNTS, TOTAL, Shape
from repstream.native.compiled import Array, Ints
from repstream.native.cores import in_parts

_ROWS_PER_SELLER = 4  # what a seller costs before their first row


class Tally:
    """It remembers how each rating stands in the sums, so that only changes cost anything."""

    def __init__(
        self, facts: Facts, rules: Rules, big: BigSellers, shape: Shape, view: int
    ) -> None:
        self._facts, self._rules, self._big, self.shape, self.view = facts, rules, big, shape, view
        self._in_full = shape.width > TOTAL
        self._sellers = Table([("as_of_us", np.int64), ("values", np.int64, (shape.width,))])
        self._states, self._domains = Table(np.uint8), Table(np.int32)  # by rating

    @property
    def sums(self) -> Ints:
        """By seller, as of their last update."""
        self._sellers.grow_to(self._facts.sellers.size)
        return self._sellers.data["values"]

    def outdated(self) -> Ints:
        recheck_us = self._facts.arrays.upkeep["recheck_us"][: self._facts.sellers.size]
        return np.flatnonzero(recheck_us[:, self.view] != UP_TO_DATE)

    def update(self, sellers: Ints, as_of_us: Ints, closed: int) -> list[Array]:
        """Bring distinct sellers up to date. A full tally gives the changes, in parts."""
        facts, totals, table = self._facts, self.sums, self._sellers.data
        if self._in_full:
            self._slide(sellers, as_of_us, closed)
        recheck_us = facts.arrays.upkeep["recheck_us"][:, self.view]
        if not len(sellers := sellers[recheck_us[sellers] != UP_TO_DATE]):
            return []
        from_us, recheck_us[sellers] = recheck_us[sellers], UP_TO_DATE
        facts.sellers.data["flags"][sellers] |= layout.SUMMED
        horizon, known = LAST_TICK if self.view == LIVE else closed, self._known()

        def work(part: slice) -> Array:
            found = changes.changes_of(
                facts.arrays,
                self._rules,
                sellers[part],
                from_us[part],
                horizon,
                known,
                self._in_full,
            )
            owners = found["seller"].astype(np.int64)
            sums.apply_changes(
                facts.arrays, self.shape, totals, owners, found, table["as_of_us"][owners]
            )
            return found if self._in_full else np.empty(0, CHANGE)

        rows = np.where(from_us <= 0, facts.sellers.data["rows"][sellers], 0)
        return in_parts(work, rows + _ROWS_PER_SELLER)

    def withdraw(self, rows: Ints) -> Array:
        """Take out ratings that are about to be blanked, and give the changes."""
        found, (states, domains) = self._counted(rows), self._known()
        found["states"][:, 0], found["states"][:, 1], states[rows] = states[rows], sums.ABSENT, 0
        if len(domains):
            found["domains"][:, 0], domains[rows] = domains[rows], 0
        owners, totals = found["seller"].astype(np.int64), self.sums
        as_of_us = self._sellers.data["as_of_us"][owners]
        sums.apply_changes(self._facts.arrays, self.shape, totals, owners, found, as_of_us)
        return found

    def crossing(self, sellers: Ints, old_us: Ints, new_us: Ints, closed: int) -> Array:
        """The ratings that count and enter or leave a window as its end moves, as if new."""
        facts, windows_us = self._facts, self.shape.windows_us
        moves = (old_us != new_us) & (self.sums[sellers, COUNT] > 0)
        sellers, old_us, new_us = sellers[moves], old_us[moves], new_us[moves]
        big = self._big.among(sellers)
        small = np.delete(np.arange(len(sellers)), big)
        parts = [
            changes.crossing(facts.arrays, sellers[small], windows_us, old_us[small], new_us[small])
        ]
        for at in big.tolist():
            rows = self._big.current(int(sellers[at]), closed, LIVE).all_rows
            found, ends_us = np.empty(len(rows), np.int64), (int(old_us[at]), int(new_us[at]))
            count = changes.crossing_in(facts.ratings.data, rows, windows_us, ends_us, found)
            parts.append(found[:count])
        return self._counted(self.counting(np.concatenate(parts)))

    def counting(self, rows: Ints) -> Ints:
        """Those of these ratings that are in the sums."""
        found: Ints = rows[self._known()[0][rows] == COUNTS]
        return found

    def _slide(self, sellers: Ints, as_of_us: Ints, closed: int) -> None:
        ends_us = self._sellers.data["as_of_us"]
        if np.array_equal(ends_us[sellers], as_of_us):
            return
        found = self.crossing(sellers, ends_us[sellers], as_of_us, closed)
        owners = found["seller"].astype(np.int64)
        old_us, ends_us[sellers] = ends_us[owners], as_of_us
        move(self._facts, self.shape, self.sums, owners, found, (old_us, ends_us[owners]))

    def _counted(self, rows: Ints) -> Array:
        found = np.zeros(len(rows), CHANGE)
        found["row"], found["seller"] = rows, self._facts.sellers_rated_in(rows)
        found["states"][:, 1] = COUNTS
        return found

    def _known(self) -> tuple[Array, Array]:
        """A shard that has met no domain spends nothing on them."""
        facts = self._facts
        self._states.grow_to(facts.ratings.size)
        self._domains.grow_to(facts.ratings.size if self._in_full and facts.domains.names else 0)
        return self._states.rows, self._domains.rows


def move(
    facts: Facts, shape: Shape, totals: Ints, targets: Ints, found: Array, ends: tuple[Ints, Ints]
) -> None:
    """Take what `crossing` found out of the windows at their old ends, and put it in at the new."""
    undone = found.copy()
    undone["states"] = COUNTS, sums.ABSENT
    for step, as_of_us in zip((undone, found), ends, strict=True):
        sums.apply_changes(facts.arrays, shape, totals, targets, step, as_of_us)
