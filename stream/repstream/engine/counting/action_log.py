"""The log of moderation actions: it drops repeats and hands each action to the views in turn."""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting.erasure import Erasures
from repstream.engine.counting.moderation import Moderation
from repstream.engine.counting.rulings import Rulings
from repstream.engine.keys import Secret
from repstream.engine.layout import CLOSED, ERASE, LIVE, NONE
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.tables import TickQueue
from repstream.native.compiled import Array, Ints


class ActionLog:
    """Every moderation action that has arrived, with the tick from which it takes effect."""

    def __init__(self, facts: Facts, erasures: Erasures, secret: Secret, tick_us: int) -> None:
        self._facts, self._erasures, self._tick_us = facts, erasures, tick_us
        self.rulings = Rulings()
        self.moderation = Moderation(facts, self.rulings, secret)
        # Both hold rows of the table. A row is queued again when a copy is due earlier.
        self._queue, self._lapses = TickQueue(np.int64), TickQueue(np.int64)

    @property
    def first_tick(self) -> int:
        """The next in which an action takes effect, or a hold lapses."""
        return min(self._queue.first_tick, self._lapses.first_tick)

    def take(self, arrivals: Array, untils_us: Ints, ticks: Ints, closed: int) -> Ints:
        """Apply the actions that are news to the live view, and give their positions."""
        actions = np.zeros(len(arrivals), layout.ORDER)
        actions[list(layout.ACTION.names or ())] = arrivals
        actions["type"] &= ~np.uint8(layout.BUYERS_COPY)
        actions["position"], actions["tick"] = 0, ticks
        actions["until_us"] = untils_us if len(untils_us) else 0
        places, rows = self.rulings.record(actions[ticks != NONE])
        self._await(rows, closed)
        self._apply(rows, LIVE, closed)
        news = self._take(rows)
        if len(erasures := news[news["type"] == ERASE]):
            self._erasures.add(erasures["subject"], erasures["time_us"], erasures["tick"], closed)
        return np.asarray(arrivals["position"][ticks != NONE][places], np.int64)

    def close(self, tick: int) -> Ints:
        """Gives the ratings that a retraction, ban or hold reaches in this tick."""
        if self.first_tick != tick:
            return np.empty(0, np.int64)
        self.rulings.lapsed_us = (tick + 1) * self._tick_us
        taken_out = self._apply(self._queue.pop(tick), CLOSED, tick - 1)
        lapsed = self._take(self._lapses.pop(tick))
        for view in (CLOSED, LIVE) if len(lapsed) else ():
            self.moderation.apply(lapsed, view, tick - 1)
        return taken_out

    def last_tick(self) -> int:
        """The latest open tick with an action of its own, or NONE."""
        ticks, rows = self._queue.everything()
        return int(ticks[self._take(rows)["tick"] == ticks].max(initial=NONE))

    def diverged(self) -> Ints:
        """The sellers for whom the two views differ."""
        if not self._queue.size:
            return np.empty(0, np.int64)
        actions = self._take(self._queue.everything()[1])
        return np.concatenate((self.moderation.diverged(actions), self._erasures.diverged()))

    def matches(self) -> tuple[list[int], list[int]]:
        """The ids of the actions that rule: those that name nothing here, and those that do.

        The second list leaves out what no other shard can have.
        """
        rows = self.rulings.standing(LIVE)
        actions = self._take(rows)
        matched = np.isin(actions["id"], actions["id"][self._matching(rows)])
        shared = ~layout.ON_RATING[actions["type"]] | (actions["other"] == 0)
        return actions["id"][~matched].tolist(), actions["id"][matched & shared].tolist()

    def note_matches(self) -> Ints:
        """Gives the ids of those that have ever matched, though what they named may go."""
        rulings, rows = self.rulings, self.rulings.standing(CLOSED)
        rulings.matched.data[rows] = self._matching(rows)
        return np.unique(rulings.actions.rows["id"][rulings.matched.rows])

    def let_go(self, horizon_us: int, closed: int) -> None:
        """Actions on ratings and trades from before this time lapse."""
        actions = self.saved
        kept = layout.ON_USER[actions["type"]] | (actions["time_us"] >= horizon_us)
        kept |= actions["tick"] > closed
        if not kept.all():
            gone = actions[~kept]
            self.rulings.keep(kept)
            self._queue, self._lapses = TickQueue(np.int64), TickQueue(np.int64)
            for view, rows in self._queue_all(closed).items():
                self.rulings.enter(rows, view)
                self.moderation.apply(gone, view, closed)

    @property
    def saved(self) -> Array:
        return self.rulings.actions.rows

    def restore(self, actions: Array, matched: Ints, closed: int) -> None:
        self.rulings.record(actions)
        self.rulings.matched.rows[:] = np.isin(self.saved["id"], matched)
        flags = self._facts.sellers.rows["flags"].copy()  # the stored folds know these actions
        for view, rows in self._queue_all(closed).items():
            self._apply(rows, view, closed)
        self._facts.sellers.rows["flags"] = flags

    def _queue_all(self, closed: int) -> dict[int, Ints]:
        """Queue what is still to come. Gives the rows that each view has."""
        self._await(np.arange(len(self.saved)), closed)
        rows = np.flatnonzero(self.saved["type"] != ERASE)
        return {CLOSED: rows[self.saved["tick"][rows] <= closed], LIVE: rows}

    def _await(self, rows: Ints, closed: int) -> None:
        self.rulings.lapsed_us = (closed + 1) * self._tick_us
        actions = self._take(rows)
        # A hold lapses at the first close at or after its end.
        lapses = np.minimum((actions["until_us"] - 1) // self._tick_us, layout.LAST_TICK)
        for queue, ticks in (
            (self._queue, actions["tick"].astype(np.int64)),
            (self._lapses, lapses),
        ):
            queue.add(ticks[ticks > closed], rows[ticks > closed])

    def _apply(self, rows: Ints, view: int, closed: int) -> Ints:
        rows = rows[self.rulings.actions.data["type"][rows] != ERASE]
        if not len(rows):
            return np.empty(0, np.int64)
        self.rulings.enter(rows, view)
        return self.moderation.apply(self._take(rows), view, closed)

    def _matching(self, rows: Ints) -> Array:
        matched = self.rulings.matched.data[rows]
        if not matched.all():
            matched[~matched] = self.moderation.matching(self._take(rows[~matched]))
        return matched

    def _take(self, rows: Ints) -> Array:
        return self.rulings.actions.data.take(rows)
