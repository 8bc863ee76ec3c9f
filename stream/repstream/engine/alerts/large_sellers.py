"""Spares the tracker a large seller's whole history when a day closes.

The closed fold is the state at the end of that day, so the day's signs need only recent ratings.
"""

from dataclasses import dataclass, field

import numpy as np

from repstream.engine.alerts import signs
from repstream.engine.alerts.signs import ALL, NAMES, RECENT_DAYS
from repstream.engine.counting import verdicts
from repstream.engine.layout import CLOSED, LAST_TICK, LIVE
from repstream.engine.shard import Shard
from repstream.native.compiled import Ints
from repstream.times import DAY

LARGE_ROWS = 1024


@dataclass
class _Mark:
    """How a seller's ratings stood up to a closed day."""

    day: int
    rows: int
    counted: int
    raised_on: dict[int, int] = field(default_factory=dict)  # by sign: a told episode's last day


class LargeSellers:
    """Nothing here is stored, so each seller's history is read once after a restart."""

    def __init__(self, shard: Shard) -> None:
        self._shard = shard
        self._marks: dict[int, _Mark] = {}

    def close(self, seller: int, day: int) -> int | None:
        """The untold signs of the days up to this one, or None if the history must say."""
        facts, old = self._shard.facts, self._marks.get(seller)
        verdicts.put_in_order(facts.arrays, seller)
        later = signs.rows_after(facts.arrays, seller, old.day if old else day)
        days = facts.ratings.data["time_us"][later] // DAY
        found = verdicts.judge(facts.arrays, self._shard.rules, later, LAST_TICK)
        counted_days = days[found == verdicts.COUNTS]
        rows = int(facts.sellers.data["rows"][seller]) - len(later)
        counted = int(facts.folds.data["ratings"][seller, LIVE]) - len(counted_days)
        closed_days = counted_days[counted_days <= day]
        mark = _Mark(day, rows + int(np.sum(days <= day)), counted + len(closed_days))
        self._marks[seller] = mark
        if old is None or rows > old.rows or counted > old.counted:  # late or restored ratings
            return None
        # Once ratings have left, as by a ban, only a sign that stays up is surely the same episode.
        shrunk = counted < old.counted
        mark.raised_on = _since(old.raised_on, old.day) if shrunk else old.raised_on
        news = self._at_close(seller, mark, closed_days) if len(closed_days) else 0
        mark.raised_on = _since(mark.raised_on, day) if shrunk else mark.raised_on
        return news

    def untold(self, seller: int, raised: int, day: int) -> int:
        """Those of a day's signs that do not carry on an episode that has been told."""
        told = self._marks[seller].raised_on.items() if seller in self._marks else ()
        return raised & ~sum(sign for sign, last in told if day - last <= RECENT_DAYS)

    def note_told(self, seller: int, alert: str, days: Ints) -> None:
        if (mark := self._marks.get(seller)) and days[0] <= mark.day:
            mark.raised_on[1 << NAMES.index(alert)] = int(days[days <= mark.day][-1])

    def _at_close(self, seller: int, mark: _Mark, days: Ints) -> int | None:
        facts, day = self._shard.facts, int(days[0])
        if not day == days[-1] == facts.folds.data["day"][seller, CLOSED]:
            return None  # several days have closed since the last look
        raised = signs.closed_signs(facts.arrays, self._shard.rules, facts.folds.data, seller) & ALL
        news = self.untold(seller, raised, day)
        mark.raised_on |= {sign: day for sign in mark.raised_on if sign & raised & ~news}
        return news


def _since(raised_on: dict[int, int], day: int) -> dict[int, int]:
    return {sign: last for sign, last in raised_on.items() if last >= day}
