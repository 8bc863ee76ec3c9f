"""Whose records are written next, and how often in a backlog. It knows no clock of its own."""

import numpy as np

from repstream.engine.structures.tables import Table
from repstream.native.compiled import Ints

ROWS_PER_WRITE = 5000
NOBODY: Ints = np.empty(0, np.int64)
_SLICES_PER_TICK, _LEAST_SLICE = 8, 500
_HIDDEN_EVERY_S = 10.0
_TICK_EVERY_S = 30.0
_REST_PER_WORK, _LONGEST_REST_S = 10, 120.0


class DueRows:
    """The sellers or items that still need a tick's records written."""

    def __init__(self) -> None:
        self._due = Table(np.bool_)
        self._next = 0  # turns go round, or quick ticks would never reach the last rows
        self._overtaken = False

    def __bool__(self) -> bool:
        return bool(self._due.rows.any())

    def add(self, rows: Ints, of: int = 0) -> None:
        """`of` is how many there are, if that has grown."""
        self._due.grow_to(max(of, self._due.size))
        self._due.rows[rows] = True

    def start_tick(self) -> None:
        self._overtaken = bool(self)
        self._due.rows[:] = True

    def take(self, changed: Ints, *, live: bool) -> Ints:
        """Those to write together with the `changed`, in order.

        Live news waits for each write, so beside it a tick goes out in slices, if ticks leave time.
        """
        due = self._due.rows
        room = max(ROWS_PER_WRITE - len(changed), ROWS_PER_WRITE // 2)
        if live and len(changed) and not self._overtaken:
            room = min(room, max(len(due) // _SLICES_PER_TICK, _LEAST_SLICE))
        waiting = np.flatnonzero(due)
        turn = np.roll(waiting, -waiting.searchsorted(self._next))[:room]
        if len(turn):
            self._next = int(turn[-1]) + 1
        taken: Ints = np.union1d(turn, changed[due[changed]])
        due[taken] = False
        return taken


class BacklogPace:
    """Spaces a shard's writes in a backlog, where anything written is soon outdated.

    Times are seconds on one steady clock. A pass is a write of all the changed rows.
    """

    def __init__(self, now: float) -> None:
        self._tick_at = self._written_at = self._pass_began_at = now
        self._rest_s = 0.0

    def tick_is_due(self, now: float) -> bool:
        return self._has_rested(now) and now - self._tick_at > _TICK_EVERY_S

    def hidden_is_due(self, now: float) -> bool:
        return self._has_rested(now) and now - self._written_at > _HIDDEN_EVERY_S

    def took_tick(self, now: float) -> None:
        self._tick_at = now

    def began_pass(self, now: float) -> None:
        self._pass_began_at = now

    def wrote(self, now: float) -> None:
        self._written_at = now
        self._rest_s = min(_REST_PER_WORK * (now - self._pass_began_at), _LONGEST_REST_S)

    def caught_up(self, now: float) -> None:
        self._written_at, self._rest_s = now, 0.0

    def _has_rested(self, now: float) -> bool:
        return now - self._written_at > self._rest_s
