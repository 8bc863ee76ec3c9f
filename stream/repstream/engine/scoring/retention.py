"""The setting `history`: old rows leave a shard, and what the scores need stays as sums.

Everything here depends on the tick alone, so every shard and every replay lets go of the same.
"""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import closing, verdicts
from repstream.engine.layout import CLOSED, DEAD, LAST_TICK, NONE
from repstream.engine.routing.messages import Batch
from repstream.engine.rules import Rules
from repstream.engine.scoring.fold import fold_afresh
from repstream.engine.scoring.histories import history_from
from repstream.engine.scoring.track import HEAD
from repstream.engine.storage.arrays import Arrays, Folds
from repstream.engine.storage.compaction import Numbers, compact
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import wide
from repstream.events.rejections import Reason, Rejection
from repstream.native.compiled import Array, Bools, Ints, kernel, leaf
from repstream.scores.registry import BUILT_IN, methods
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US, format_duration

_STEPS_PER_HISTORY = 16  # each step rewrites the tables, so steps must be few


class Retention:
    """Says what is too old in each tick, and takes it out of the facts."""

    def __init__(self, facts: Facts, rules: Rules, settings: Settings) -> None:
        self._facts, self._rules, self._settings = facts, rules, settings
        self._history_us = settings.history_us
        self._step_us = max(1, self._history_us // DAY // _STEPS_PER_HISTORY) * DAY
        self.done_us: int | None = None  # nothing that is held lies before this horizon
        history = format_duration(self._history_us)
        self.why = f"the event is older than history ({history}), and may have counted already"

    def horizon_us(self, ticks: Array | int) -> Array:
        """Ratings dated before this are too old in a tick."""
        start_us = np.multiply(ticks, self._rules.tick_us) - self._history_us
        horizon_us: Array = start_us // self._step_us * self._step_us
        return horizon_us

    def trade_horizon_us(self, ticks: Array | int) -> Array:
        """The same for trades and actions, which ratings may name so much later."""
        return self.horizon_us(ticks) - self._rules.deadline_us

    @property
    def next_tick(self) -> int:
        """The next in which the horizon moves."""
        if self.done_us is None:  # nothing is held yet, or `history` is off
            return LAST_TICK
        return -(-(self.done_us + self._step_us + self._history_us) // self._rules.tick_us)

    def skip_empty_steps(self, actions: Array) -> None:
        """Move on to the step in which something leaves. Before 1970, day 0 may be active."""
        if self.done_us is None or self.done_us <= 0:
            return
        facts, deadline_us = self._facts, self._rules.deadline_us
        if facts.ratings.size and facts.ratings.data["time_us"][0] < self.done_us + self._step_us:
            return  # as a rule, the first rating is among the oldest
        days = facts.active_days.rows
        oldest_us = min(
            int(facts.ratings.rows["time_us"].min(initial=LAST_TIME_US)),
            int(facts.trades.rows["time_us"].min(initial=LAST_TIME_US)) + deadline_us,
            int(actions["time_us"][~layout.ON_USER[actions["type"]]].min(initial=LAST_TIME_US))
            + deadline_us,
            int(days.min(initial=LAST_TIME_US // DAY, where=days > 0)) * DAY,
        )
        self.done_us = max(self.done_us, oldest_us // self._step_us * self._step_us)

    def refuse_too_old(
        self, batch: Batch, rating_ticks: Ints, trade_ticks: Ints
    ) -> list[Rejection]:
        """Their ticks become NONE. They are not quoted, as they may name someone erased."""
        ratings, trades = batch.ratings, batch.trades
        old = (rating_ticks != NONE) & (ratings["time_us"] < self.horizon_us(rating_ticks))
        stale = (trade_ticks != NONE) & (trades["time_us"] < self.trade_horizon_us(trade_ticks))
        rating_ticks[old], trade_ticks[stale] = NONE, NONE
        sales = trades["position"][stale & (trades["name_size"] > 0)]  # one of its two sides
        return self._too_old(batch, [*ratings["position"][old].tolist(), *sales.tolist()])

    def refuse_lapsed(self, batch: Batch, ticks: Ints, shard: int) -> list[Rejection]:
        """The same for actions. Of the shards that get one, a single one rejects it."""
        actions, types = batch.actions, batch.actions["type"]
        old = (ticks != NONE) & (actions["time_us"] < self.trade_horizon_us(ticks))
        old &= ~layout.ON_USER[types]
        ticks[old] = NONE
        ours = (types & layout.BUYERS_COPY == 0) & ((actions["other"] != 0) | (shard == 0))
        return self._too_old(batch, actions["position"][old & ours].tolist())

    def _too_old(self, batch: Batch, positions: list[int]) -> list[Rejection]:
        return [Rejection(Reason.TOO_OLD, self.why, batch.source, at, b"") for at in positions]

    def close(self, tick: int, rows: Ints, trades: Ints, *notes: Array) -> list[Array]:
        """Note who is active in this tick. Gives the notes that are not too old."""
        facts, self.done_us = self._facts, int(self.horizon_us(tick))
        recent = [
            each.compress(each["time_us"] >= self.done_us) if len(each) else each for each in notes
        ]
        raters = facts.intern_users(recent[0]["rater"])
        _note_active(facts.arrays, facts.active_days.data, rows, trades, raters, recent[0])
        return recent

    def old_ratings(self, tick: int) -> Ints:
        """The rows that leave before this tick closes."""
        rows = self._facts.ratings.rows
        return np.flatnonzero((rows["time_us"] < self.horizon_us(tick)) & (rows["tick"] < tick))

    def let_go(self, old: Ints, tick: int) -> Numbers:
        facts, horizon_us = self._facts, int(self.horizon_us(tick))
        rated = np.unique(facts.sellers_rated_in(old[facts.ratings.data["flags"][old] & DEAD == 0]))
        self._sum_for_methods(rated, horizon_us, tick - 1)
        _fold_bases(facts.arrays, self._rules, facts.all_folds, rated, horizon_us, tick - 1)
        ratings, trades = np.ones(facts.ratings.size, np.bool_), facts.trades.rows
        ratings[old] = False
        kept = (trades["time_us"] >= self.trade_horizon_us(tick)) | (trades["tick"] >= tick)
        sales = facts.sellers.rows["sales"][:, CLOSED].copy()
        # Another version of a trade may come to count in the place of one that leaves.
        recounted = ~kept | (trades["flags"] & layout.VERSIONED != 0)
        self._count_sales(recounted, tick - 1, -1)
        # Purchases too: a rating that needs no trade may outlast its own, and then stands for one.
        traders = facts.sellers_of(trades["owner"][~kept])
        numbers = compact(facts, ratings, kept, self._forget_users(horizon_us))
        self._count_sales(recounted[kept], tick - 1, 1)
        sales -= facts.sellers.rows["sales"][:, CLOSED]
        facts.bases.rows["own_trades"] += sales
        facts.flag_sellers(np.concatenate((rated, traders)), layout.REFOLD)
        return numbers

    def _sum_for_methods(self, sellers: Ints, horizon_us: int, closed: int) -> None:
        facts, rules, settings = self._facts, self._rules, self._settings
        chosen = [methods()[name] for name in {*settings.scores, settings.hidden} - {*BUILT_IN}]
        needed = {method.sums.name: method.sums for method in chosen if method.sums}
        for seller in sellers.tolist() if needed else ():
            rows = _old_rows(facts.arrays, rules, seller, horizon_us, closed)
            history = history_from(facts, rules, seller, rows, closed, closed)
            facts.summaries[seller] = {n: needed[n].of(history, settings) for n in sorted(needed)}

    def _forget_users(self, horizon_us: int) -> Array:
        """Those with no event since the horizon become newcomers. Gives who must stay a user."""
        facts = self._facts
        users, days = facts.users.rows, facts.active_days.rows
        idle = days < max(1, horizon_us // DAY)
        users["partner"][idle], days[idle] = layout.NO_PARTNER, 0
        if facts.savings.size:
            facts.savings.rows[idle] = 0
        linked = facts.groups.rows[:, CLOSED] | facts.groups.rows[:, layout.LIVE]
        stays: Array = ~idle | (users["flags"] != 0) | (linked != 0)
        return stays

    def _count_sales(self, trades: Bools, closed: int, step: int) -> None:
        rows = trades.nonzero()[0]
        for horizon in (closed, LAST_TICK) if len(rows) else ():
            closing.count_sales(self._facts.arrays, rows, horizon, step)


@leaf
def _note_active(
    facts: Arrays, days: Array, rows: Ints, trades: Ints, raters: Ints, notes: Array
) -> None:
    for row in rows:
        rating = facts.ratings[row]
        days[rating.ratee] = max(days[rating.ratee], rating.time_us // DAY)
    for row in trades:
        trade = facts.trades[row]
        if not trade.flags & DEAD:
            days[trade.owner] = max(days[trade.owner], trade.time_us // DAY)
    for at in range(len(notes)):
        days[raters[at]] = max(days[raters[at]], notes[at].time_us // DAY)


@kernel
def _old_rows(facts: Arrays, rules: Rules, seller: int, horizon_us: int, closed: int) -> Ints:
    """Those that count and lie before the horizon."""
    rows = verdicts.all_rows(facts, seller)
    rows, end = verdicts.counted(rows, verdicts.judge(facts, rules, rows, closed)), 0
    while end < len(rows) and facts.ratings[rows[end]].time_us < horizon_us:
        end += 1
    return rows[:end]


@kernel
def _fold_bases(
    facts: Arrays, rules: Rules, folds: Folds, sellers: Ints, horizon_us: int, closed: int
) -> None:
    for seller in sellers:
        rows = _old_rows(facts, rules, seller, horizon_us, closed)
        track = fold_afresh(facts, rules, folds, seller, rows, (closed, closed, wide(NONE)))
        folds.bases[seller] = track.folds[HEAD]
        folds.bases[seller].last, folds.bases[seller].joined = NONE, 0
        if rules.earned:
            folds.earned_bases[seller] = track.earned_folds[HEAD]
