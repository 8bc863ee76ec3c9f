"""Carries raters' standings from their own shard to the shards of those they rate."""

import numpy as np

from repstream.compiled import Array, Ints
from repstream.engine import layout, ticks
from repstream.engine.facts import Facts
from repstream.engine.index import pair_keys, places_in
from repstream.engine.layout import NONE
from repstream.engine.messages import Standings
from repstream.engine.routing import by_shard
from repstream.engine.tables import TickQueue, joined

_ROWS_PER_MESSAGE = 32_768


class Exchange:
    def __init__(self, facts: Facts, number: int, shards: int) -> None:
        self._facts, self._number, self._shards = facts, number, shards
        self.notes = TickQueue(layout.NOTE)  # who among our users rated whom
        self.answered = NONE
        self.told: dict[int, list[Standings]] = {}  # by tick
        self._previewed_at: int | None = None  # the closed tick at the last preview
        self._unpreviewed: list[Array] = []
        self.outbox: list[tuple[int, Standings]] = []

    def note(self, notes: Array, due: Ints, closed: int) -> None:
        notes, due = notes.take(np.flatnonzero(due != NONE)), due[due != NONE]
        # Only an added partition brings notes for a tick already answered. Someone may wait.
        for tick in np.unique(due[due <= self.answered]).tolist():
            self.send(notes[due == tick], tick)
        self.notes.add(np.maximum(due, closed + 1), notes)
        if self._previewed_at == closed:
            self._unpreviewed.append(notes)

    def preview(self, closed: int) -> None:
        parts = self._unpreviewed if self._previewed_at == closed else [self.notes.everything()[1]]
        self._previewed_at, self._unpreviewed = closed, []
        self.send(joined(parts, layout.NOTE), None)

    def answer(self, tick: int) -> None:
        """Send the standings that `tick` needs. The tick before it has closed."""
        if tick > self.answered:
            self.answered = tick
            self.send(self.notes.peek(tick), tick)

    def send(self, notes: Array, tick: int | None) -> None:
        if not len(notes):
            return
        rows = np.zeros(len(notes), layout.STANDING)
        rows["rater"], rows["ratee"] = notes["rater"], notes["ratee"]
        ticks.fill_standings(self._facts.arrays, self._facts.folds.data, rows)
        known = rows["established"] | (rows["score"] > 0)
        for shard, places in by_shard(rows["ratee"], self._shards):
            theirs = rows.take(places[known[places]])
            # A tick waits for an answer even if it is empty. A preview does not.
            for start in range(0, max(len(theirs), tick is not None), _ROWS_PER_MESSAGE):
                end = start + _ROWS_PER_MESSAGE
                message = Standings(self._number, tick, end >= len(theirs), theirs[start:end])
                self.outbox.append((shard, message))

    def receive(self, message: Standings, closed: int) -> None:
        if message.tick is not None and message.tick > closed:
            self.told.setdefault(message.tick, []).append(message)

    def awaited(self, rows: Ints, tick: int) -> set[int]:
        """The shards that have yet to answer for these ratings."""
        ratings = self._facts.ratings.data
        asked = rows[ratings["flags"][rows] & (layout.DEAD | layout.UNASKED) == 0]
        keys = self._facts.users.data["key"][ratings["rater"][asked]]
        needed = set(np.flatnonzero(np.bincount(keys % self._shards)).tolist())
        return needed - {each.sender for each in self.told.get(tick, ()) if each.complete}

    def stamp(self, rows: Ints, tick: int) -> None:
        ratings, keys = self._facts.ratings.data, self._facts.users.data["key"]
        # The spare row at the end is the newcomer's standing, found at place NONE.
        parts = [each.rows for each in self.told.get(tick, ())] + [np.zeros(1, layout.STANDING)]
        told = joined(parts, layout.STANDING)
        wanted = pair_keys(keys[ratings["rater"][rows]], keys[ratings["ratee"][rows]])
        places = places_in(pair_keys(told["rater"], told["ratee"]), wanted)
        ratings["rater_score"][rows] = told["score"][places]
        cleared = ratings["flags"][rows] & ~np.uint16(layout.ESTABLISHED)
        ratings["flags"][rows] = cleared | told["established"][places] * np.uint16(
            layout.ESTABLISHED
        )

    def forget(self, closed: int) -> None:
        self.answered = max(self.answered, closed)
        for tick in [tick for tick in self.told if tick <= closed]:
            del self.told[tick]
