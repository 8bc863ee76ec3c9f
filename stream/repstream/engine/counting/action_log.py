"""The log of moderation actions: it drops repeats and hands each action to the views in turn."""

from collections import Counter

import numpy as np

from repstream.engine import layout
from repstream.engine.counting.erasure import Erasures
from repstream.engine.counting.moderation import Action, Moderation
from repstream.engine.layout import CLOSED, ERASE, LIVE, NONE
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.tables import TickQueue
from repstream.native.compiled import Array, Ints


class ActionLog:
    """Every moderation action that has arrived, with the tick from which it takes effect."""

    def __init__(self, facts: Facts, moderation: Moderation, erasures: Erasures) -> None:
        self._facts, self._moderation, self._erasures = facts, moderation, erasures
        self._due_ticks: dict[Action, int] = {}  # the earliest tick of any copy
        self._per_open_tick: Counter[int] = Counter()
        self.queue = TickQueue(layout.ACTION)

    def take(self, arrivals: Array, ticks: Ints, closed: int) -> Array:
        """Apply the actions that are news to the live view, and give them."""
        arrivals, news = arrivals.copy(), []
        arrivals["type"] &= ~np.uint8(layout.BUYERS_COPY)
        for at, (action, tick) in enumerate(zip(_actions(arrivals), ticks.tolist(), strict=True)):
            if tick != NONE and tick < self._due_ticks.get(action, layout.LAST_TICK):
                if action in self._due_ticks:
                    self._per_open_tick[self._due_ticks[action]] -= 1
                self._per_open_tick[tick] += 1
                self._due_ticks[action] = tick
                news.append(at)
        rows, ticks = arrivals.take(news), ticks[news]
        self.queue.add(ticks, rows)
        self._apply(rows, LIVE, closed)
        if (erasing := rows["type"] == ERASE).any():
            erasures = rows[erasing]
            self._erasures.add(erasures["subject"], erasures["time_us"], ticks[erasing], closed)
        return rows

    def close(self, tick: int) -> None:
        if self.queue.first_tick == tick:
            del self._per_open_tick[tick]
            self._apply(self.queue.pop(tick), CLOSED, tick - 1)

    def last_tick(self) -> int:
        """The latest open tick with an action of its own, or NONE."""
        return max(+self._per_open_tick, default=NONE)

    def diverged(self) -> Ints:
        if not self.queue.size:
            return np.empty(0, np.int64)
        return np.concatenate((self._moderation.diverged(), self._erasures.diverged()))

    def matches(self) -> tuple[list[int], list[int]]:
        """The ids of the actions that stand: those that name nothing here, and those that do.

        The second list leaves out what no other shard can have.
        """
        standing = self._moderation.standing(LIVE)
        matched = self._moderation.matching(standing)
        shared = (each.id for each in standing if each.type >= layout.BAN or not each.other)
        return [e.id for e in standing if e.id not in matched], [*matched.intersection(shared)]

    def let_go(self, horizon_us: int, closed: int) -> None:
        """Actions on ratings and trades from before this time lapse. The rest apply anew."""
        rows = self.saved()
        on_users = layout.is_on_user(rows["type"])
        rows = rows[on_users | (rows["time_us"] >= horizon_us) | (rows["tick"] > closed)]
        self._moderation.clear()
        self._moderation.matched &= set(rows["id"].tolist())
        self._per_open_tick, self.queue = Counter(), TickQueue(layout.ACTION)
        self.restore(rows, closed)

    def saved(self) -> Array:
        rows = np.zeros(len(self._due_ticks), layout.ACTION)
        for name, column in zip(Action._fields, zip(*self._due_ticks, strict=True), strict=False):
            rows[name] = column
        rows["tick"] = list(self._due_ticks.values())
        return rows

    def restore(self, rows: Array, closed: int) -> None:
        ticks = rows["tick"].astype(np.int64)
        self._due_ticks = dict(zip(_actions(rows), ticks.tolist(), strict=True))
        self._per_open_tick.update(ticks[ticks > closed].tolist())
        self.queue.add(ticks[ticks > closed], rows[ticks > closed])
        flags = self._facts.sellers.rows["flags"].copy()  # the stored folds know these actions
        self._apply(rows[ticks <= closed], CLOSED, closed)
        self._apply(rows, LIVE, closed)
        self._facts.sellers.rows["flags"] = flags

    def _apply(self, rows: Array, view: int, closed: int) -> None:
        self._moderation.apply(_actions(rows[rows["type"] != ERASE]), view, closed)


def _actions(rows: Array) -> list[Action]:
    return list(map(Action._make, rows[list(Action._fields)].tolist()))
