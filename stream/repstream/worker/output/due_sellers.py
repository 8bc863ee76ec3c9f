"""Which sellers still need their public score written, and whose turn is next. Pure."""

import numpy as np

from repstream.engine.structures.tables import Table
from repstream.native.compiled import Ints

SELLERS_PER_WRITE = 5000
NOBODY: Ints = np.empty(0, np.int64)
_SLICES_PER_TICK, _LEAST_SLICE = 8, 500


class DueSellers:
    def __init__(self) -> None:
        self._due = Table(np.bool_)
        self._next = 0  # turns go round, or quick ticks would never reach the last sellers
        self._overtaken = False

    def __bool__(self) -> bool:
        return bool(self._due.rows.any())

    def add(self, sellers: Ints, of: int) -> None:
        """`of` is how many sellers the shard has."""
        self._due.grow_to(of)
        self._due.rows[sellers] = True

    def start_tick(self) -> None:
        self._overtaken = bool(self)
        self._due.rows[:] = True

    def take(self, changed: Ints, *, live: bool) -> Ints:
        """Those to write together with the `changed`, in order.

        Live news waits for each write, so beside it a tick goes out in slices, if ticks leave time.
        """
        due = self._due.rows
        room = max(SELLERS_PER_WRITE - len(changed), SELLERS_PER_WRITE // 2)
        if live and len(changed) and not self._overtaken:
            room = min(room, max(len(due) // _SLICES_PER_TICK, _LEAST_SLICE))
        waiting = np.flatnonzero(due)
        turn = np.roll(waiting, -waiting.searchsorted(self._next))[:room]
        if len(turn):
            self._next = int(turn[-1]) + 1
        taken: Ints = np.union1d(turn, changed[due[changed]])
        due[taken] = False
        return taken
