"""Keeps a track for each seller with many ratings, so that their age costs nothing.

Both views share it. Each has a time before which the track is right for it, in `redo_us`.
"""

from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import LAST_TICK, LIVE, NONE
from repstream.engine.rules import Rules
from repstream.engine.scoring import track
from repstream.engine.scoring.sliding_window import Window
from repstream.engine.scoring.track import HEAD, START, Track
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.facts import Facts
from repstream.engine.structures import lists
from repstream.engine.structures.index import slots_for, wide
from repstream.engine.structures.tables import Table, blank
from repstream.native.compiled import Array, Ints, kernel, leaf

BIG_SELLER_ROWS = 4096
SNAPSHOT_INTERVAL = 256


class BigSeller:
    """One seller's track, with what is worked out from it. None of this is stored."""

    def __init__(self, facts: Facts, rules: Rules, seller: int) -> None:
        self._facts, self._rules, self._seller = facts, rules, seller
        self._clear()

    @property
    def size(self) -> int:
        return int(self.track.positions["size"][HEAD])

    @property
    def rows(self) -> Array:
        """Those that count, in order."""
        rows: Array = self.track.entries["row"][: self.size]
        return rows

    @property
    def all_rows(self) -> Array:
        """In order, whether or not they count."""
        return self._all_rows.rows

    def bring(self, closed: int, view: int, closing: int = NONE) -> int:
        """Make the track right for a view. Gives the number of rows folded again."""
        facts, seller = self._facts, self._seller
        redo_us = facts.arrays.upkeep["redo_us"][seller]
        if redo_us[view] == NONE:
            self._clear()
            redo_us[1 - view] = 0  # the other view may go back too, as the track is now sound
        self._make_room()
        old_size, rows = self.size, self._all_rows
        size = _place_to_resume(facts.arrays, self.track, seller, rows.data, rows.size, view)
        rows.size = int(facts.sellers.data["rows"][seller])
        self.window.end_at(facts.arrays, self.track, size)
        for summaries in self.summaries.values():
            del summaries[1 + size // self.track.interval :]
        ticks = closed, LAST_TICK if view == LIVE else closed, closing
        self.joined, self.waiting = _resume(
            facts.arrays, self._rules, self.track, seller, rows.rows, size, ticks
        )
        return min(old_size, self.size) - size

    def first_from(self, time_us: int) -> int:
        """The place in `rows` of the first at or after this time."""
        return _first_entry_from(self._facts.arrays, self.track, time_us)

    def tally(self, as_of_us: int) -> Array:
        start = self.first_from(as_of_us - self._rules.window_us)
        return self.window.tally_from(self._facts.arrays, self.track, start)

    def _clear(self) -> None:
        self.track = track.new_track(0, SNAPSHOT_INTERVAL)
        track.start(self.track, self._facts.all_folds, self._seller)
        self._all_rows = Table(np.int32)  # the seller's list, which cannot be searched
        self.window = Window()
        self.joined = self.waiting = 0
        # By name and view: a summary of the rows before each snapshot. See `histories`.
        self.summaries: dict[tuple[str, int], list[Any]] = {}

    def _make_room(self) -> None:
        rows, old = int(self._facts.sellers.data["rows"][self._seller]), self.track
        self._all_rows.reserve(rows - self._all_rows.size)
        if rows <= len(old.entries):
            return
        room = slots_for(rows) * 3 // 4
        snapshots = START + 1 + room // old.interval
        positions, folds, earned_folds = (_grown(each, snapshots) for each in old[2:5])
        entries, latest = _grown(old.entries, room), blank(slots_for(rows), np.uint32)
        self.track = Track(entries, latest, positions, folds, earned_folds, old.interval)
        track.reindex(self.track)


class BigSellers:
    """The tracks of one shard."""

    def __init__(self, facts: Facts, rules: Rules) -> None:
        self._facts, self._rules = facts, rules
        self._kept: dict[int, BigSeller] = {}
        self.refolded_rows = 0  # the work spent on starting over, for tests and metrics

    def among(self, sellers: Ints) -> Ints:
        """The places of those who are big."""
        return (self._facts.sellers.data["rows"][sellers] >= BIG_SELLER_ROWS).nonzero()[0]

    def clear(self) -> None:
        self._kept.clear()

    def has(self, seller: int) -> bool:
        return bool(self._facts.sellers.data["rows"][seller] >= BIG_SELLER_ROWS)

    def current(self, seller: int, closed: int, view: int, closing: int = NONE) -> BigSeller:
        """Right for this view until the shard changes, or the other view asks."""
        if seller not in self._kept:
            self._facts.sellers.data["flags"][seller] |= layout.TRACKED
            self._facts.arrays.upkeep["redo_us"][seller] = NONE
            self._kept[seller] = BigSeller(self._facts, self._rules, seller)
        self.refolded_rows += self._kept[seller].bring(closed, view, closing)
        return self._kept[seller]


def _grown(rows: Array, size: int) -> Array:
    grown = blank(size, rows.dtype)
    grown[: len(rows)] = rows
    return grown


@leaf
def _first_entry_from(facts: Arrays, kept: Track, time_us: int) -> int:
    low, high = 0, wide(kept.positions[HEAD].size)
    while low < high:
        middle = (low + high) // 2
        if facts.ratings[kept.entries[middle].row].time_us < time_us:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _place_to_resume(
    facts: Arrays, kept: Track, seller: int, rows: Array, known: int, view: int
) -> int:
    """How many entries may stay. Also brings `rows`, of which `known` are filled, up to date."""
    verdicts.put_in_order(facts, seller)
    place = wide(facts.sellers[seller].newest)
    for at in range(facts.sellers[seller].rows - 1, -1, -1):
        if at < known and rows[at] == facts.lists[place]:
            break  # both are in order, so all before this agree too
        rows[at], place = facts.lists[place], lists.earlier(facts.lists, place)
    sound = _first_entry_from(facts, kept, wide(facts.upkeep[seller].redo_us[view]))
    return sound if sound == kept.positions[HEAD].size else sound - sound % kept.interval


@kernel
def _resume(
    facts: Arrays,
    rules: Rules,
    kept: Track,
    seller: int,
    rows: Array,
    size: int,
    ticks: tuple[int, int, int],
) -> tuple[int, int]:
    """Before `redo_us` only the entries are read again: what was left out there stays out."""
    old_size, view = wide(kept.positions[HEAD].size), verdicts.view_of(ticks[1])
    record, redo_us = facts.sellers[seller], facts.upkeep[seller].redo_us
    sound = _first_entry_from(facts, kept, wide(redo_us[view]))
    # With neither an entry nor a mention, only the rows left out can show that this is a seller.
    is_known = sound > 0 or record.mentioned_us > record.erased_us
    start = end = verdicts.first_from(facts.ratings, rows, wide(redo_us[view] * is_known))
    while end < len(rows) and facts.ratings[rows[end]].time_us // rules.tick_us <= ticks[1]:
        end += 1
    tail = np.empty(sound - size + end - start, np.int64)
    for at in range(len(tail)):
        past = size + at - sound
        tail[at] = kept.entries[size + at].row if past < 0 else rows[start + past]
    if size < old_size:
        track.go_back(kept, size)
    found = track.fold_rows(facts, rules, kept, tail, old_size, ticks)
    # Snapshots hold no count of waiting ratings, so the next fold must pass those again.
    redo_us[view] = found.waits_from_us
    redo_us[1 - view] = min(redo_us[1 - view], found.differs_from_us)
    return found.joined + size, found.waiting
