"""The live view: hidden scores from everything that has arrived, open ticks included."""

from dataclasses import dataclass

import numpy as np

from repstream.engine.counting import verdicts
from repstream.engine.counting.action_log import ActionLog
from repstream.engine.layout import CHANGED, DIVERGED, LAST_TICK, LIVE, NONE, REFOLD, STALE
from repstream.engine.rules import Rules
from repstream.engine.scoring import open_ticks
from repstream.engine.scoring.fold import fold_sellers
from repstream.engine.scoring.window import condense, tally_of, window_scores
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.tables import TickQueue, joined
from repstream.engine.structures.texts import frozen
from repstream.native.compiled import Array, Floats, Ints
from repstream.native.cores import in_parts
from repstream.scores.rolling import TALLY, mean_and_median

BIG_SELLER_ROWS = 1024  # from here on a seller's tally is kept between flushes
_ROWS_PER_SELLER = 10  # what a tally costs before its first row
_PREVIEW_REACH = 4096  # how far back a returning rater's open ratings are looked for


@dataclass
class _KeptTally:
    as_of_us: int
    tally: Array
    of_closed_ticks: Array | None = None


class LiveView:
    """Keeps each seller's provisional fold. It works only when `refresh` is called."""

    def __init__(
        self, facts: Facts, rules: Rules, actions: ActionLog, ratings: TickQueue, trades: TickQueue
    ) -> None:
        self._facts, self._rules, self._actions = facts, rules, actions
        self._rating_queue, self._trade_queue = ratings, trades
        self._closed: int | None = None
        self._rating_mark = self._trade_mark = 0  # rows below these are in the live folds
        self._restamped: list[Ints] = []
        self._tallies: dict[int, _KeptTally] = {}
        self.actions_changed = False
        self.refolded_rows = 0  # the work spent on starting over, for tests and metrics

    def preview(self, standings: Array, closed: int) -> None:
        arrays = self._facts.arrays
        self._restamped.append(
            open_ticks.preview_standings(
                arrays, frozen(standings), closed, _PREVIEW_REACH, self._rating_mark
            )
        )

    def refresh(self, closed: int) -> None:
        """Bring the live folds up to date. Sellers with news get the flag CHANGED."""
        facts = self._facts
        if closed != self._closed:
            rows, trades = self._start_over(closed)
        else:
            rows = np.arange(self._rating_mark, facts.ratings.size)
            trades = np.arange(self._trade_mark, facts.trades.size)
        open_ticks.notice_ratings(facts.arrays, rows)
        open_ticks.notice_trades(facts.arrays, trades, closed, self._rating_mark)
        self._notice_actions(closed)
        flags = facts.sellers.rows["flags"]
        stale = {seller for seller in self._tallies if flags[seller] & STALE}
        # New standings leave a tally as it is.
        facts.flag_sellers(joined(self._restamped, np.int64), STALE)
        new = rows[rows >= self._rating_mark]
        sellers, started_over, work = fold_sellers(
            facts.arrays, self._rules, facts.folds.data, new, closed, LIVE
        )
        self.refolded_rows += work
        self._extend_tallies(new, sellers[started_over])
        for seller in stale & self._tallies.keys():
            self._retally_open_ticks(seller, closed)
        self._rating_mark, self._trade_mark = facts.ratings.size, facts.trades.size
        self._restamped = []

    def ticks_of(self, sellers: Ints) -> Ints:
        """The tick that each seller's live scores stand at: the last closed, or their latest."""
        closed = NONE if self._closed is None else self._closed
        return np.maximum(self._facts.sellers.data["top"][sellers].astype(np.int64) - 1, closed)

    def window_scores(self, sellers: Ints, as_of_us: Ints) -> tuple[Floats, Floats, Ints]:
        facts, rules = self._facts, self._rules
        big = facts.sellers.data["rows"][sellers] >= BIG_SELLER_ROWS
        means, medians = np.empty(len(sellers)), np.empty(len(sellers))
        raters = np.empty(len(sellers), np.int64)
        small = np.flatnonzero(~big)

        def score(part: slice) -> None:
            at = small[part]
            means[at], medians[at], raters[at] = window_scores(
                facts.arrays, rules, sellers[at], as_of_us[at], LAST_TICK
            )

        in_parts(score, facts.sellers.data["rows"][sellers[small]] + _ROWS_PER_SELLER)
        for at in np.flatnonzero(big).tolist():
            tally = self._tally(int(sellers[at]), int(as_of_us[at]))
            means[at], medians[at], raters[at] = mean_and_median(
                tally, rules.frequency_floor, rules.unfair_billionths
            )
        return means, medians, raters

    def _start_over(self, closed: int) -> tuple[Ints, Ints]:
        """After a tick has closed, work out anew what the open ticks add."""
        facts = self._facts
        sellers, ratings, trades = facts.sellers.rows, facts.ratings.data, facts.trades.data
        again = (sellers["flags"] & DIVERGED != 0) | (sellers["top"] != 0) | (self._closed is None)
        sellers["flags"][again] = sellers["flags"][again] & ~np.uint32(DIVERGED) | STALE
        sellers["top"] = 0
        self._closed, self._tallies, self.actions_changed = closed, {}, True
        facts.flag_sellers(self._actions.diverged(), STALE | DIVERGED)
        due, rows = self._rating_queue.everything()
        trades_due, trade_rows = self._trade_queue.everything()
        rows = rows[ratings["tick"][rows] == due].astype(np.int64)
        return rows, trade_rows[trades["tick"][trade_rows] == trades_due].astype(np.int64)

    def _notice_actions(self, closed: int) -> None:
        if self.actions_changed:
            self.actions_changed = False
            sellers = self._facts.sellers.rows
            moderated = sellers["flags"] & (REFOLD | DIVERGED) != 0
            sellers["flags"][moderated & (sellers["flags"] & DIVERGED == 0)] |= STALE | DIVERGED
            moved = moderated & (sellers["top"] < closed + 2)
            sellers["top"][moved] = closed + 2
            sellers["flags"][moved] |= CHANGED

    def _tally(self, seller: int, as_of_us: int) -> Array:
        kept = self._tallies.get(seller)
        if kept is None or kept.as_of_us != as_of_us:
            rows = verdicts.all_rows(self._facts.arrays, seller)
            self.refolded_rows += len(rows)
            tally = tally_of(self._facts.arrays, self._rules, rows, as_of_us, LAST_TICK)
            kept = self._tallies[seller] = _KeptTally(as_of_us, tally)
        return kept.tally

    def _retally_open_ticks(self, seller: int, closed: int) -> None:
        """The live fold was built on the closed one, so the open ticks hold only new raters."""
        facts, rules, kept = self._facts, self._rules, self._tallies[seller]
        if kept.of_closed_ticks is None:
            rows = verdicts.all_rows(facts.arrays, seller)
            rows = rows[facts.ratings.data["tick"][rows] <= closed]
            self.refolded_rows += len(rows)
            kept.of_closed_ticks = tally_of(facts.arrays, rules, rows, kept.as_of_us, LAST_TICK)
        rows = verdicts.open_rows(facts.arrays, seller, closed)
        self.refolded_rows += len(rows)
        kept.tally = self._with_new_raters(kept.of_closed_ticks, rows, kept.as_of_us)

    def _with_new_raters(self, tally: Array, rows: Ints, as_of_us: int) -> Array:
        verdicts.sort_rows(self._facts.arrays, rows)
        added = tally_of(self._facts.arrays, self._rules, rows, as_of_us, LAST_TICK)
        return condense(joined([tally, added], TALLY))

    def _extend_tallies(self, rows: Ints, started_over: Ints) -> None:
        """Where a fold was extended, the new rows that count are all new raters'."""
        for seller in self._tallies.keys() & started_over.tolist():
            del self._tallies[seller]
        if not self._tallies:
            return
        facts = self._facts
        owners = facts.sellers_rated_in(rows)
        theirs = np.flatnonzero(np.isin(owners, list(self._tallies)))
        theirs = theirs[np.argsort(owners[theirs], kind="stable")]
        sellers, starts = np.unique(owners[theirs], return_index=True)
        for seller, new in zip(sellers.tolist(), np.split(rows[theirs], starts[1:]), strict=False):
            kept = self._tallies[seller]
            kept.tally = self._with_new_raters(kept.tally, new, kept.as_of_us)
