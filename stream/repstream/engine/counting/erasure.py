"""Removes an erased user's name at once, and their rows as soon as no open tick needs them.

A row from a tick before the erasure's own still shapes that tick. Until then it stays, under
keyed hashes alone, hidden from the live view.
"""

from operator import itemgetter
from typing import Protocol

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import closing
from repstream.engine.counting.join import Join
from repstream.engine.layout import CLOSED, DEAD, ERASING, LAST_TICK, NONE
from repstream.engine.storage.facts import Facts
from repstream.engine.storage.trades import unfile_trades
from repstream.engine.structures.index import first_places, pair_keys
from repstream.engine.structures.lookup import Lookup
from repstream.engine.structures.tables import Table, TickQueue
from repstream.engine.structures.texts import bounds_of
from repstream.native.compiled import Array, Bools, Ints, kernel

ERASURE = np.dtype([("user", np.int64), ("time_us", np.int64), ("tick", np.int64), ("done", "?")])
_REDO_LIVE = layout.STALE | layout.DIVERGED


class Sums(Protocol):
    """What is worked out from rows, and must hear before they are blanked."""

    def forget_ratings(self, rows: Ints) -> None: ...
    def forget_sellers(self, sellers: Ints) -> None: ...


class Erasures:
    """The erasures that a shard knows of. They also keep old events from undoing them."""

    def __init__(self, facts: Facts, join: Join, sums: Sums) -> None:
        self._facts, self._join, self._sums = facts, join, sums
        self._table = Table(ERASURE)
        self._by_user = Lookup(self._table, itemgetter("user"))
        self._pending = TickQueue(np.int64)  # rows, queued again when a copy is due earlier
        self._latest: Ints = np.empty(0, np.int64)  # rows that are done, though their tick is open
        self.scrubs = 0  # grows whenever something leaves, so that checkpoints can follow

    @property
    def table(self) -> Array:
        return self._table.rows

    @property
    def pending(self) -> Ints:
        """The users whose erasure has reached only the live view."""
        waiting = self._table.data.take(self._pending.everything()[1])
        return np.asarray(waiting["user"][~waiting["done"]], np.int64)

    def restore(self, table: Array, closed: int) -> None:
        self._table.replace(table)
        self._latest = np.flatnonzero(table["done"] & (table["tick"] > closed))
        self._pending.add(table["tick"][~table["done"]], np.flatnonzero(~table["done"]))

    def renumber(self, users: Array) -> None:
        if self._table.size:
            self.table["user"] = users[self.table["user"]]
            self._table.renumberings += 1

    def add(self, keys: Ints, times_us: Ints, due_ticks: Array, closed: int) -> None:
        new = np.zeros(len(keys), ERASURE)
        new["user"] = self._facts.intern_users(keys)
        new["time_us"], new["tick"] = times_us, due_ticks
        self._facts.users.data["flags"][new["user"]] |= layout.ERASED
        self._record(new)
        self._sweep(*self._rows_of(new["user"]), new["user"], closed)
        self.scrubs += 1
        self.finish_due(closed)

    def admit(self, rows: Ints, trade_rows: Ints, closed: int) -> None:
        """Keep old events that come again from bringing anyone back."""
        if not len(self.table):
            return
        ratings, trades = self._facts.ratings.data, self._facts.trades.data
        parties = [ratings["rater"][rows], ratings["ratee"][rows]]
        parties += [trades["owner"][trade_rows], trades["other"][trade_rows]]
        erased = [self._facts.users.data["flags"][each] & layout.ERASED != 0 for each in parties]
        users = np.concatenate([each[flags] for each, flags in zip(parties, erased, strict=True)])
        if len(users):
            rows, trade_rows = rows[erased[0] | erased[1]], trade_rows[erased[2] | erased[3]]
            self._sweep(rows, trade_rows, np.unique(users).astype(np.int64), closed)

    def finish_due(self, closed: int) -> None:
        """Carry out the erasures of the next tick to close."""
        due = np.empty(0, np.int64)
        while self._pending.first_tick <= closed + 1:
            due = np.append(due, self._pending.pop(self._pending.first_tick))
        if not len(due) or not len(due := due[~self.table["done"][due]]):
            return
        self.table["done"][due] = True
        self._latest = np.append(self._latest[self.table["tick"][self._latest] > closed], due)
        facts, users = self._facts, self.table["user"][due]
        rows, trade_rows = self._rows_of(users)
        self._sweep(rows, trade_rows, users, closed)
        self.scrubs += 1
        # What is dated after the erasure stays, but its transaction may have gone.
        self._join.look_again(rows, closed)
        facts.flag_sellers(facts.sellers_rated_in(rows), layout.REFOLD | _REDO_LIVE)
        facts.users.data["partner"][users] = layout.NO_PARTNER
        own = facts.sellers_of(users)
        facts.folds.data[own, CLOSED], facts.trails.data[own] = 0, 0
        if facts.earned_folds.size:
            facts.earned_folds.data[own, CLOSED] = 0
        if facts.savings.size:
            facts.savings.data[users] = 0
        for table in (facts.follows, facts.bases, facts.earned_bases):
            if table.size:
                table.data[own] = 0
        self._sums.forget_sellers(own)
        for seller in own.tolist():
            facts.summaries.pop(seller, None)
        for name, blank in (("public", np.nan), ("pace_sum", 0.0), ("public_ticks", 0)):
            facts.sellers.data[name][own] = blank
        facts.flag_sellers(own, layout.REFOLD | _REDO_LIVE)

    def diverged(self) -> Ints:
        """The sellers for whom an erasure has reached only the live view."""
        facts, users = self._facts, self.pending
        if not len(users):
            return np.asarray(users, np.int64)
        rows, trade_rows = self._rows_of(users)
        owners = facts.trades.data["owner"][trade_rows]
        return np.concatenate((facts.sellers_rated_in(rows), facts.sellers_of(owners)))

    def covers(self, parties: tuple[Array, Array], times_us: Array, horizon: Array | int) -> Bools:
        """Is each event covered by an erasure of one of its parties, due by `horizon`?"""
        horizons, times_us = np.full(len(times_us), horizon, np.int64), np.array(times_us)
        theirs = self.of(np.concatenate(parties))
        first, second = (
            _covered(theirs, users.astype(np.int64), times_us, horizons) for users in parties
        )
        return first | second

    def of(self, users: Array) -> Array:
        """These users' erasures, sorted by user and time."""
        users = users[self._facts.users.data["flags"][users] & layout.ERASED != 0]
        theirs = self._table.data.take(self._by_user.rows(users))
        return theirs.take(np.lexsort((theirs["time_us"], theirs["user"])))

    def due_in(self, tick: int) -> Ints:
        """The users whose erasure takes effect in the next tick to close, which this is."""
        done = self._table.data.take(self._latest)
        return np.asarray(done["user"][done["tick"] == tick], np.int64)

    def reset_ticks(self, users: Ints, horizon: int) -> Ints:
        """The tick of each user's latest erasure up to `horizon`, or a negative number."""
        due = self.of(users)
        due = due[due["tick"] <= horizon]
        marks = np.sort(np.append(due["user"] << 32 | due["tick"], NONE << 33))
        latest = marks[np.searchsorted(marks, users << 32 | LAST_TICK, side="right") - 1]
        return np.where(latest >> 32 == users, latest & LAST_TICK, NONE)

    def _record(self, new: Array) -> None:
        """Of copies of one erasure, the one that is due first stands."""
        table, known = self._table, self._by_user.rows(new["user"])
        copies = np.concatenate((table.data.take(known), new))
        firsts = first_places(
            pair_keys(self._facts.users.data["key"][copies["user"]], copies["time_us"])
        )[len(known) :]
        fresh = firsts == np.arange(len(known), len(copies))
        rows = np.append(known, table.size + np.cumsum(fresh) - 1)[firsts]
        table.extend(new[fresh])
        np.minimum.at(self.table["tick"], rows, new["tick"])
        self._pending.add(self.table["tick"][rows], rows)

    def _rows_of(self, users: Ints) -> tuple[Ints, Ints]:
        facts = self._facts
        trade_rows = np.union1d(facts.by_owner.rows(users), facts.by_other.rows(users))
        return self._ratings_of(users), trade_rows

    def _ratings_of(self, users: Ints) -> Ints:
        facts = self._facts
        rows = np.union1d(facts.by_rater.rows(users), facts.by_ratee.rows(users))
        return _alive(facts.ratings.data, rows)

    def _sweep(self, rows: Ints, trade_rows: Ints, users: Ints, closed: int) -> None:
        facts = self._facts
        hidden, gone = self._reach(facts.ratings.data, rows, ("rater", "ratee"), closed)
        facts.flag_sellers(facts.sellers_rated_in(hidden), _REDO_LIVE)
        self._join.originals.erase(hidden)
        self.scrubs += bool(len(hidden))  # an old event that comes again is in the routed topic too
        outdated = self._hold_slots(gone, users)
        self._purge_ratings(gone, closed)
        facts.reindex(force=["ratings"] if outdated else [])
        hidden, gone = self._reach(facts.trades.data, trade_rows, ("owner", "other"), closed)
        owners = facts.trades.data["owner"][hidden].astype(np.int64)
        self.scrubs += bool(len(hidden))
        self._purge_trades(gone, closed)
        self._recount_sales(owners, closed)
        self._scrub_names(users)

    def _hold_slots(self, gone: Ints, users: Ints) -> bool:
        """Whether a rating that goes may hold a slot of an index for one that stays."""
        flags = self._facts.ratings.data["flags"]
        if np.any(flags[gone] & layout.CONFLICT):
            return True
        if not (leaving := np.count_nonzero(flags[gone] & layout.RETURNING)):
            return False
        return bool(leaving < np.count_nonzero(flags[self._ratings_of(users)] & layout.RETURNING))

    def _reach(
        self, table: Array, rows: Ints, names: tuple[str, str], closed: int
    ) -> tuple[Ints, Ints]:
        """Hide the rows that are erased. Gives them, and those of them that may go now."""
        found = table.take(rows)
        parties, times_us = (found[names[0]], found[names[1]]), found["time_us"]
        hidden = rows[self.covers(parties, times_us, LAST_TICK)]
        table["flags"][hidden] |= ERASING
        needed_from = np.maximum(found["tick"].astype(np.int64), closed + 1)
        return hidden, rows[self.covers(parties, times_us, needed_from)]

    def _purge_ratings(self, rows: Ints, closed: int) -> None:
        facts = self._facts
        ratings = facts.ratings.data
        gone = ratings.take(rows)
        self._sums.forget_ratings(rows)
        facts.flag_taken_out(rows, closed)
        facts.flag_sellers(facts.sellers_rated_in(rows[gone["tick"] <= closed]), layout.REFOLD)
        _zero(facts.ids.data, gone["id_at"], gone["id_size"])
        stubs = np.zeros(len(rows), layout.RATING)
        for name in ("ratee", "tick"):
            stubs[name] = gone[name]
        stubs["rater"], stubs["flags"] = NONE, DEAD
        ratings[rows] = stubs
        for table in (facts.origins, facts.marks, facts.distrust, facts.stakes, facts.details):
            if table.size:
                table.data[rows] = 0
        facts.forget_order(facts.sellers_rated_in(rows))
        self._join.waiting = _alive(ratings, self._join.waiting)

    def _purge_trades(self, rows: Ints, closed: int) -> None:
        trades = self._facts.trades.data
        owners = trades["owner"][rows[trades["tick"][rows] <= closed]]
        self._facts.flag_sellers(self._facts.sellers_of(owners), layout.REFOLD)
        unfile_trades(self._facts.arrays, rows)
        for name, blank in (("owner", NONE), ("other", NONE), ("transaction", 0), ("time_us", 0)):
            trades[name][rows] = blank
        trades["flags"][rows] = DEAD
        for table in (self._facts.terms, self._facts.baskets):
            if table.size:
                table.data[rows] = 0

    def _recount_sales(self, owners: Ints, closed: int) -> None:
        facts = self._facts
        sellers = facts.sellers_of(owners)
        if not len(sellers):
            return
        rows = facts.by_owner.rows(facts.sellers.data["user"][sellers])
        facts.sellers.data["sales"][sellers] = 0
        closing.count_sales(facts.arrays, rows, closed, 1)
        closing.count_sales(facts.arrays, rows, LAST_TICK, 1)
        facts.flag_sellers(sellers, _REDO_LIVE)

    def _scrub_names(self, users: Ints) -> None:
        """A name stays only for someone with events dated after their erasure."""
        facts = self._facts
        table, sellers = facts.users.data, facts.sellers.data
        theirs = self.of(users)
        own = table["seller"][theirs["user"]]
        np.maximum.at(sellers["erased_us"], own[own != NONE], theirs["time_us"][own != NONE])
        own = own[own != NONE]
        facts.flag_sellers(own, _REDO_LIVE)
        back = sellers["user"][own[sellers["mentioned_us"][own] > sellers["erased_us"][own]]]
        ratings = facts.ratings.data.take(self._ratings_of(users))
        kept = ratings[ratings["flags"] & ERASING == 0]
        # A rating that goes with its rater's erasure may yet make a seller of its ratee.
        ratees = ratings["ratee"]
        rated = ratees[~self.covers((ratees, ratees), ratings["time_us"], LAST_TICK)]
        gone = np.setdiff1d(users, np.concatenate((back, kept["rater"], rated)))
        _zero(facts.names.data, table["name_at"][gone], table["name_size"][gone])
        table["name_at"][gone], table["name_size"][gone] = 0, 0


@kernel
def _covered(erasures: Array, users: Ints, times_us: Ints, horizons: Ints) -> Bools:
    covered = np.zeros(len(users), np.bool_)
    for at in range(len(users)):
        low, high = 0, len(erasures)
        while low < high:
            middle = (low + high) // 2
            if (erasures[middle].user, erasures[middle].time_us) < (users[at], times_us[at]):
                low = middle + 1
            else:
                high = middle
        while low < len(erasures) and erasures[low].user == users[at] and not covered[at]:
            covered[at] = erasures[low].tick <= horizons[at]
            low += 1
    return covered


def _alive(table: Array, rows: Ints) -> Ints:
    return np.asarray(rows[table["flags"][rows] & DEAD == 0], np.int64)


def _zero(data: Array, starts: Array, sizes: Array) -> None:
    bounds = bounds_of(sizes)
    data[np.repeat(starts - bounds[:-1], sizes) + np.arange(bounds[-1])] = 0
