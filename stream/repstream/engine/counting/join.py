"""Decides, as each tick closes, which ratings have their transaction and which are rejected."""

import numpy as np
import orjson

from repstream.engine import layout
from repstream.engine.counting import closing, verdicts
from repstream.engine.layout import DEAD, NONE, REJECTED
from repstream.engine.routing.clock import Clock
from repstream.engine.rules import Rules
from repstream.engine.storage.facts import Facts
from repstream.engine.storage.originals import Originals
from repstream.engine.structures.index import first_places, pair_keys, places_in
from repstream.engine.structures.lookup import Lookup
from repstream.events.rejections import Reason, Rejection
from repstream.native.compiled import Array, Bools, Ints, Keys
from repstream.settings import Settings
from repstream.times import format_duration, format_time

_SHARES_ID = layout.CONFLICT | layout.OUTRANKED
_MANY_USES = 64
_WAY_IN = "require_transaction=false would let it in"
_NOT_LISTED = "the transaction lists its items, and this one is not among them"


def _owner_and_id(trades: Array) -> Keys:
    return pair_keys(trades["owner"], trades["transaction"])


class Join:
    """Matches ratings with their transactions, and holds those that still wait for one."""

    def __init__(self, facts: Facts, clock: Clock, rules: Rules, settings: Settings) -> None:
        self._facts, self._clock, self._rules = facts, clock, rules
        self._max_waiting = settings.max_waiting
        self._deadline = f"rating_deadline ({format_duration(settings.rating_deadline_us)})"
        self._grace = f"grace ({format_duration(settings.grace_us)})"
        self._settled = 0  # ratings decided since the originals were last swept
        self._by_owner_and_id = Lookup(facts.trades, _owner_and_id)
        self._much_used = np.empty(0, np.int64)  # one closed trade of each id that has many
        self.originals = Originals()
        self.waiting: Ints = np.empty(0, np.int64)  # rows in closed ticks
        self.rejections: list[Rejection] = []

    def close(self, tick: int, rows: Ints) -> Ints:
        """Decide on this tick's ratings and those that wait. Gives the rows now ready to fold."""
        flags = self._facts.ratings.data["flags"]
        self._settled += len(rows)
        if len(conflicts := self._in_conflict(rows)):
            self._reject_reused(tick, conflicts)
        if self._facts.basket_items.size:
            self._reject_wrong_items(tick, rows)
        if not self._rules.require_transaction:
            return rows
        imported = self._facts.imported(rows)
        rows, ready = np.concatenate((self.waiting, rows[~imported])), rows[imported]
        rows = rows[flags[rows] & (DEAD | REJECTED) == 0]
        trades = closing.join_ratings(self._facts.arrays, self._rules, rows, tick)
        self.waiting = rows[trades == verdicts.NO_TRADE]
        if np.count_nonzero(trades < verdicts.NO_TRADE):
            late = f"the rating came more than {self._deadline} after its transaction"
            self._reject(rows[trades == verdicts.TOO_LATE], Reason.PAST_DEADLINE, late)
            early = f"the transaction is more than {self._grace} after the rating; {_WAY_IN}"
            self._reject(rows[trades == verdicts.TOO_EARLY], Reason.NO_TRANSACTION, early)
            self._reject(rows[trades == verdicts.WRONG_ITEM], Reason.WRONG_ITEM, _NOT_LISTED)
        if len(self.waiting):
            self._reject_wrong_parties(tick)
        if len(self.waiting) > self._max_waiting:
            self._reject_overflow()
        return np.concatenate((rows[trades >= 0], ready))

    def expire(self, closed: int) -> None:
        """Give up on ratings that have waited out the deadline, and drop unneeded originals."""
        ratings, tick_us = self._facts.ratings.data, self._rules.tick_us
        if len(self.waiting):
            # A late rating's transaction may be as late, so its wait starts with its own tick.
            tick_starts = ratings["tick"][self.waiting].astype(np.int64) * tick_us
            since_us = np.maximum(ratings["time_us"][self.waiting], tick_starts)
            expired = since_us + self._rules.deadline_us <= (closed + 1) * tick_us
            message = f"no transaction with this id came within {self._deadline}; {_WAY_IN}"
            self._stop_waiting(expired, Reason.NO_TRANSACTION, message)
        if 2 * self._settled > self.originals.entries.size:
            held = self.originals.entries.rows["row"]
            needed = ratings["tick"][held] > closed
            if len(self.waiting):
                needed |= np.isin(held, self.waiting)
            self.originals.keep_only(needed)
            self._settled = 0

    def look_again(self, rows: Ints, closed: int) -> None:
        """Those of these ratings whose transaction has gone wait for one again."""
        flags = self._facts.ratings.data["flags"]
        rows = rows[flags[rows] & (layout.JOINED | REJECTED) == layout.JOINED]
        rows = rows[verdicts.trades_of(self._facts.arrays, self._rules, rows, closed) < 0]
        flags[rows] ^= layout.JOINED
        self.waiting = np.concatenate((self.waiting, rows))

    def give_up_on(self, rows: Ints, message: str) -> None:
        """These rows are about to leave."""
        if len(self.waiting):
            self._stop_waiting(np.isin(self.waiting, rows), Reason.TOO_OLD, message)

    def renumber(self, numbers: Array) -> None:
        self.waiting = numbers[self.waiting].astype(np.int64)
        self.originals.renumber(numbers)
        self._much_used = self._much_used[:0]

    def _in_conflict(self, rows: Ints) -> Ints:
        """An edit that came before its id fell into conflict bears no flag, but its rater does."""
        ratings = self._facts.ratings.data
        rows = np.asarray(rows[ratings["flags"][rows] & _SHARES_ID != 0], np.int64)
        if not len(rows):
            return rows
        suspect = self._facts.users.data["flags"][ratings["rater"][rows]] & layout.IN_CONFLICT != 0
        return np.asarray(rows[suspect | (ratings["flags"][rows] & layout.CONFLICT != 0)], np.int64)

    def _reject_wrong_items(self, tick: int, rows: Ints) -> None:
        """Of ratings that need no trade. It is checked once, against the trade as then known."""
        facts = self._facts
        rows = rows[facts.imported(rows) | (not self._rules.require_transaction)]
        rows = rows[facts.ratings.data["flags"][rows] & REJECTED == 0]
        trades = verdicts.trades_of(facts.arrays, self._rules, rows, tick)
        self._reject(rows[trades == verdicts.WRONG_ITEM], Reason.WRONG_ITEM, _NOT_LISTED)

    def _losers(self, rows: Ints) -> Ints:
        """Those of a seller's sorted rows whose id an earlier one has taken."""
        ratings, revise = self._facts.ratings.data.take(rows), self._rules.revise
        owners: dict[str, int] = {}
        taken, lost = set(), np.zeros(len(rows), np.bool_)
        raters, times_us = ratings["rater"].tolist(), (ratings["time_us"] * revise).tolist()
        for at, name in enumerate(self._facts.rating_ids(rows)):
            lost[at] = (
                owners.setdefault(name, raters[at]) != raters[at] or (name, times_us[at]) in taken
            )
            if not lost[at]:
                taken.add((name, times_us[at]))
        return np.sort(rows[lost])

    def _reject_reused(self, tick: int, conflicts: Ints) -> None:
        facts = self._facts
        ratings = facts.ratings.data
        for seller in np.unique(facts.sellers_rated_in(conflicts)).tolist():
            rows = verdicts.all_rows(facts.arrays, seller)
            flags = ratings["flags"][rows]
            rivals = (flags & _SHARES_ID != 0) & (flags & (layout.REUSED | DEAD) == 0)
            losers = self._losers(rows[rivals & (ratings["tick"][rows] <= tick)])
            ratings["flags"][losers] |= layout.REUSED
            if np.any(ratings["tick"][losers] < tick):
                facts.flag_sellers(np.array([seller]), layout.REFOLD)
            message = "an earlier, different rating of this seller has the same id"
            message += ", and another rater or the same time" * self._rules.revise
            self._reject(
                losers[ratings["flags"][losers] & REJECTED == 0], Reason.ID_REUSED, message
            )

    def _reject_wrong_parties(self, tick: int) -> None:
        ratings = self._facts.ratings.data
        wanted = pair_keys(ratings["ratee"][self.waiting], ratings["transaction"][self.waiting])
        trades = self._facts.trades.data
        known = _owner_and_id(trades.take(self._much_used))
        rows = self._by_owner_and_id.rows(wanted[places_in(known, wanted) == NONE])
        rows = rows[trades["tick"][rows] <= tick]
        if len(rows) or len(known):
            seen = _owner_and_id(trades.take(rows))
            uses = np.bincount(first_places(seen), minlength=len(rows))
            self._much_used = np.append(self._much_used, rows[uses >= _MANY_USES])
            taken = places_in(np.append(known, seen), wanted) != NONE
            message = f"the ratee's transaction with this id was with someone else; {_WAY_IN}"
            self._stop_waiting(taken, Reason.WRONG_PARTIES, message)

    def _reject_overflow(self) -> None:
        sellers, counts = np.unique(self._facts.sellers_rated_in(self.waiting), return_counts=True)
        message = (
            f"more than max_waiting ({self._max_waiting}) ratings of this seller wait for a "
            f"transaction; {_WAY_IN}"
        )
        crowded = sellers[counts > self._max_waiting]
        rows = self.waiting[np.isin(self._facts.sellers_rated_in(self.waiting), crowded)]
        verdicts.sort_rows(self._facts.arrays, rows)
        owners = self._facts.sellers_rated_in(rows)
        order = np.argsort(owners, kind="stable")
        ranks = np.arange(len(rows)) - np.searchsorted(owners[order], owners[order])
        newest = rows[order[ranks >= self._max_waiting]]
        self._stop_waiting(np.isin(self.waiting, newest), Reason.NO_TRANSACTION, message)

    def _stop_waiting(self, which: Bools, reason: Reason, message: str) -> None:
        self._settled += int(np.count_nonzero(which))
        self._reject(self.waiting[which], reason, message)
        self.waiting = self.waiting[~which]

    def _reject(self, rows: Array, reason: Reason, message: str) -> None:
        if not len(rows):
            return
        ratings, sources = self._facts.ratings.data, list(self._clock.sources)
        ratings["flags"][rows] |= REJECTED
        self._facts.flag_ratings(rows, layout.STALE)
        originals = self.originals.get(rows)
        for row in rows.tolist():
            number, position = divmod(int(ratings["source"][row]), 1 << layout.POSITION_BITS)
            sent = originals.get(row) or (self._rebuilt(row), b"")
            self.rejections.append(Rejection(reason, message, sources[number], position, *sent))

    def _rebuilt(self, row: int) -> bytes:
        """What is still known of a rating that had counted, or that of an erased user."""
        facts, rating = self._facts, self._facts.ratings.data[row]
        if rating["flags"] & layout.ERASING:
            return b""
        rater, ratee = facts.user_names(np.array([rating["rater"], rating["ratee"]]))
        return orjson.dumps(
            {
                "type": "rating",
                "id": facts.rating_ids(np.array([row]))[0],
                "rater": rater,
                "ratee": ratee,
                "value": float(rating["value"]),
                "time": format_time(rating["time_us"]),
            }
        )
