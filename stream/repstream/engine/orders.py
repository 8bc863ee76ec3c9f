"""The book of moderation orders: it drops repeats and hands each order to the views in turn."""

from collections import Counter

import numpy as np

from repstream.compiled import Array, Ints
from repstream.engine import layout
from repstream.engine.erasure import Erasures
from repstream.engine.facts import Facts
from repstream.engine.layout import CLOSED, ERASE, LIVE, NONE
from repstream.engine.moderation import Moderation, Order
from repstream.engine.tables import TickQueue


class Orders:
    def __init__(self, facts: Facts, moderation: Moderation, erasures: Erasures) -> None:
        self._facts, self._moderation, self._erasures = facts, moderation, erasures
        self._book: dict[Order, int] = {}  # the earliest tick of any copy
        self._per_open_tick: Counter[int] = Counter()
        self.queue = TickQueue(layout.ORDER)

    def take(self, arrivals: Array, ticks: Ints, closed: int) -> Array:
        """Apply the orders that are news to the live view, and give them."""
        news = []
        for at, (order, tick) in enumerate(zip(_orders(arrivals), ticks.tolist(), strict=True)):
            if tick != NONE and tick < self._book.get(order, layout.LAST_TICK):
                if order in self._book:
                    self._per_open_tick[self._book[order]] -= 1
                self._per_open_tick[tick] += 1
                self._book[order] = tick
                news.append(at)
        rows, ticks = arrivals.take(news), ticks[news]
        self.queue.add(ticks, rows)
        self._facts.flag_sellers(self._apply(rows, LIVE), layout.STALE | layout.DIVERGED)
        if (erasing := rows["type"] == ERASE).any():
            erasures = rows[erasing]
            self._erasures.add(erasures["subject"], erasures["time_us"], ticks[erasing], closed)
        return rows

    def close(self, tick: int) -> None:
        if self.queue.first_tick == tick:
            del self._per_open_tick[tick]
            self._facts.flag_sellers(self._apply(self.queue.pop(tick), CLOSED), layout.REFOLD)

    def last_tick(self) -> int:
        """The latest open tick with an order of its own, or NONE."""
        return max(+self._per_open_tick, default=NONE)

    def diverged(self) -> Ints:
        if not self.queue.size:
            return np.empty(0, np.int64)
        return np.concatenate((self._moderation.diverged(), self._erasures.diverged()))

    def saved(self) -> Array:
        rows = np.zeros(len(self._book), layout.ORDER)
        for name, column in zip(Order._fields, zip(*self._book, strict=True), strict=False):
            rows[name] = column
        rows["tick"] = list(self._book.values())
        return rows

    def restore(self, rows: Array, closed: int) -> None:
        ticks = rows["tick"].astype(np.int64)
        self._book = dict(zip(_orders(rows), ticks.tolist(), strict=True))
        self._per_open_tick.update(ticks[ticks > closed].tolist())
        self.queue.add(ticks[ticks > closed], rows[ticks > closed])
        self._apply(rows[ticks <= closed], CLOSED)
        self._apply(rows, LIVE)

    def _apply(self, rows: Array, view: int) -> Ints:
        return self._moderation.apply(_orders(rows[rows["type"] != ERASE]), view)


def _orders(rows: Array) -> list[Order]:
    return list(map(Order._make, rows[list(Order._fields)].tolist()))
