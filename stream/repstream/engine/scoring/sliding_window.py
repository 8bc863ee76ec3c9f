"""A big seller's tally of raters in the window, changed only by the entries that enter or leave."""

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.scoring.track import HEAD, Track, find_latest
from repstream.engine.scoring.window import condense
from repstream.engine.storage.arrays import Arrays
from repstream.engine.structures.index import wide
from repstream.engine.structures.tables import Table
from repstream.native.compiled import Array, inlined, kernel
from repstream.scores.rolling import TALLY


class Window:
    """A stretch of a track's entries. It takes no memory until it is first asked."""

    def __init__(self) -> None:
        self._start = self._end = 0
        self._tally: Array = np.empty(0, TALLY)
        self._counts = Table(np.int32)  # at each rater's latest entry: how many of theirs are in

    def end_at(self, facts: Arrays, track: Track, size: int) -> None:
        """Let go of the entries from `size` on, before the track does."""
        if size <= self._start:
            self._start, self._end, self._tally = 0, 0, np.empty(0, TALLY)
        elif size < self._end:
            self._move(facts, track, self._start, size)

    def tally_from(self, facts: Arrays, track: Track, start: int) -> Array:
        end = int(track.positions["size"][HEAD])
        if start >= self._end:
            self._start, self._end, self._tally = start, start, np.empty(0, TALLY)
        if (start, end) != (self._start, self._end):
            self._counts.grow_to(max(end, self._counts.size))
            self._move(facts, track, start, end)
        return self._tally

    def _move(self, facts: Arrays, track: Track, start: int, end: int) -> None:
        old = self._start, self._end
        self._tally = _moved(facts, track, self._counts.data, self._tally, old, (start, end))
        self._start, self._end = start, end


@inlined
def _note(changes: Array, used: int, value: float, ratings: int, raters: int) -> int:
    if ratings == 0:
        return used
    changes[used].value, changes[used].ratings, changes[used].raters = value, ratings, raters
    return used + 1


@inlined
def _value(facts: Arrays, track: Track, entry: int) -> float:
    return 0.0 if entry == NONE else float(facts.ratings[track.entries[entry].row].value)


@kernel
def _moved(
    facts: Arrays,
    track: Track,
    counts: Array,
    tally: Array,
    old: tuple[int, int],
    new: tuple[int, int],
) -> Array:
    """The start may move only when the new end is the track's."""
    changes = np.empty(len(tally) + 2 * (abs(new[0] - old[0]) + abs(new[1] - old[1])), TALLY)
    used = len(tally)
    for at in range(used):
        changes[at] = tally[at]
    step = 1 if new[1] > old[1] else -1
    for edge in range(old[1], new[1], step):
        entry = edge if step > 0 else edge - 1
        previous = wide(track.entries[entry].previous)
        if step > 0:
            counts[entry] = 1 + (counts[previous] if previous >= old[0] else 0)
        elif counts[entry] > 1:
            counts[previous] = counts[entry] - 1
        count = wide(counts[entry])
        used = _note(changes, used, _value(facts, track, previous), count - 1, -step)
        used = _note(changes, used, _value(facts, track, entry), count, step)
    for entry in range(min(old[0], new[0]), max(old[0], new[0])):
        latest = find_latest(track, wide(track.entries[entry].rater))[2]
        value, is_out = _value(facts, track, latest), new[0] <= latest < old[0]
        if is_out and track.entries[entry].previous < new[0]:  # the first of theirs to enter
            counts[latest] = 0
        used = _note(changes, used, value, wide(counts[latest]), wide(-1))
        counts[latest] += 1 if new[0] < old[0] else -1
        used = _note(changes, used, value, wide(counts[latest]), wide(1))
    return condense(changes[:used])
