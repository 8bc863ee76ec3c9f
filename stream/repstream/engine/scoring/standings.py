"""Carries raters' standings from their own shard to the shards of those they rate."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import NONE
from repstream.engine.routing.clock import Clock
from repstream.engine.routing.merging import Answers, Outgoing
from repstream.engine.routing.messages import Standings, senders_of
from repstream.engine.rules import Rules
from repstream.engine.scoring.adding import is_on_time
from repstream.engine.storage.admission import look_up_users
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import by_shard, first_places, mix, wide
from repstream.engine.structures.tables import TickQueue, joined
from repstream.engine.structures.texts import frozen
from repstream.native.compiled import Array, Bools, Floats, Ints, kernel
from repstream.native.intrinsics import AHEAD, prefetch
from repstream.scores import earned


class StandingExchange:
    """One shard's end: it answers for its own raters, and collects the other shards' answers."""

    def __init__(self, facts: Facts, rules: Rules, clock: Clock, number: int, shards: int) -> None:
        self._facts, self._rules, self._clock = facts, rules, clock
        self._number, self._shards = number, shards
        self.notes = TickQueue(layout.NOTE)  # who among our users rated whom
        self.answered = NONE
        self.told: dict[int, list[Standings]] = {}  # by tick
        self._previewed_at: int | None = None  # the closed tick at the last preview
        self._unpreviewed: list[Array] = []
        self._held_previews: deque[Standings] = deque()
        self.outbox: list[Outgoing] = []

    def note(self, notes: Array, due: Ints, closed: int) -> None:
        notes = joined([notes], layout.NOTE)  # a view would keep its whole message in memory
        if due.min() <= self.answered:
            notes, due = notes.take(np.flatnonzero(due != NONE)), due[due != NONE]
            # Only an added partition brings notes for a tick already answered. Someone may wait.
            for tick in np.unique(due[due <= self.answered]).tolist():
                self.send(notes[due == tick], tick, with_savings=False)
        self.notes.add(np.maximum(due, closed + 1), notes)
        if self._previewed_at == closed:
            self._unpreviewed.append(notes)

    def preview(self, closed: int) -> None:
        parts = self._unpreviewed if self._previewed_at == closed else [self.notes.everything()[1]]
        self._previewed_at, self._unpreviewed = closed, []
        self.send(joined(parts, layout.NOTE), None)

    def preview_afresh(self) -> None:
        """The next preview covers every open rating, for shards that have lost the earlier ones."""
        self._previewed_at, self._unpreviewed = None, []

    def answer(self, tick: int) -> None:
        """Send the standings that `tick` needs, once. The tick before it has closed."""
        self.answered = tick
        self.send(self.notes.peek(tick), tick)

    def send(self, notes: Array, tick: int | None, *, with_savings: bool = True) -> None:
        if not len(notes):
            return
        facts = self._facts
        savings = facts.savings.rows if with_savings else facts.savings.rows[:0]
        ticks = self._rules.tick_us, NONE if tick is None else tick
        rows, purses, bounds, asked = _standings(
            facts.arrays, facts.folds.data, savings, frozen(notes), ticks, self._shards
        )
        read_to = self._clock.rating_offsets() if tick is None else None
        if tick is None:  # nobody waits for an empty preview
            asked = bounds[1:] > bounds[:-1]
        whole = Standings(self._number, tick, True, read_to, rows, purses)
        self.outbox.append(Answers(whole, bounds, asked))

    def receive(self, message: Standings, closed: int) -> None:
        if message.tick is None:
            self._held_previews.append(message)
        elif message.tick > closed:
            self.told.setdefault(message.tick, []).append(message)

    def due_previews(self) -> Iterator[Standings]:
        """A preview can overtake its ratings, so it waits until they have arrived here too."""
        held = self._held_previews
        while held and self._clock.has_read_ratings(held[0].read_to or []):
            yield held.popleft()

    def awaits_any(self, queued: Array, tick: int) -> bool:
        """Whether a shard has yet to answer for one of these ratings."""
        senders = senders_of(self.told.get(tick, ()))
        if len(senders) == self._shards:
            return False
        answered = np.zeros(self._shards, np.bool_)
        answered[list(senders)] = True
        return _awaits(self._facts.arrays, frozen(queued), tick, answered)

    def stamp(self, rows: Ints, tick: int) -> None:
        messages = self.told.get(tick, ())
        told = joined([each.rows for each in messages], layout.STANDING)
        purses = joined([each.purse_of_each() for each in messages], np.float64)
        _stamp(self._facts.arrays, self._rules, rows, told, purses)

    def forget(self, closed: int) -> None:
        self.answered = max(self.answered, closed)
        for tick in [tick for tick in self.told if tick <= closed]:
            del self.told[tick]


@kernel
def _purses(savings: Ints, notes: Array, users: Ints, ticks: tuple[int, int]) -> Floats:
    """For each note, its rater's savings over the number of sellers that they rate on time.

    `ticks` are the length of one, and the one that is answered or NONE.
    """
    purses, count = np.zeros(len(notes), np.float64), 0
    places, pairs = np.empty(len(notes), np.int64), np.empty(len(notes), np.int64)
    raters = np.empty(len(notes), np.int64)
    for at in range(len(notes)):
        on_time = ticks[1] == NONE or notes[at].time_us // ticks[0] == ticks[1]
        if on_time and users[at] != NONE and savings[users[at]] > 0:
            places[count], raters[count] = at, users[at]
            pairs[count] = mix(notes[at].rater, notes[at].ratee)
            count += 1
    pair, rater = first_places(pairs[:count]), first_places(raters[:count])
    sellers = np.zeros(count, np.int64)
    for at in range(count):
        sellers[rater[at]] += pair[at] == at
    for at in range(count):
        purses[places[at]] = savings[raters[at]] / layout.SAVINGS_UNIT / sellers[rater[at]]
    return purses


@kernel
def _standings(
    facts: Arrays, folds: Array, savings: Ints, notes: Array, ticks: tuple[int, int], shards: int
) -> tuple[Array, Floats, Ints, Bools]:
    """Those of the notes' raters as of the last closed tick, without the newcomers'.

    They are grouped by the ratee's shard. Also gives their purses if there are savings, each
    group's bounds, and which shards asked.
    """
    keys = np.empty(len(notes), np.int64)
    for at in range(len(notes)):
        keys[at] = notes[at].ratee
    places, bounds = by_shard(keys, shards)
    for at in range(len(notes)):
        keys[at] = notes[at].rater
    users = look_up_users(facts, keys, np.bool_(False))
    shares = _purses(savings, notes, users, ticks) if len(savings) else np.zeros(0, np.float64)
    rows, asked = np.empty(len(notes), layout.STANDING), np.empty(shards, np.bool_)
    purses, count, start = np.empty(len(shares), np.float64), 0, 0
    for shard in range(shards):
        asked[shard] = start < bounds[shard + 1]
        for at in places[start : bounds[shard + 1]]:
            if users[at] == NONE:
                continue
            rater, row = facts.users[users[at]], rows[count]
            row.rater, row.ratee = rater.key, notes[at].ratee
            row.established = rater.partner not in (wide(layout.NO_PARTNER), row.ratee)
            row.score = 0.0 if rater.seller == NONE else folds[rater.seller, layout.CLOSED].sporas
            if len(shares):
                purses[count] = shares[at]
            count += row.established or row.score > 0 or (len(shares) > 0 and shares[at] > 0)
        start, bounds[shard + 1] = bounds[shard + 1], count
    return rows[:count], purses[:count], bounds, asked


@kernel
def _awaits(facts: Arrays, queued: Array, tick: int, answered: Bools) -> bool:
    for row in queued:
        rating = facts.ratings[row]
        asked = rating.tick == tick and not rating.flags & (layout.DEAD | layout.UNASKED)
        if asked and not answered[facts.users[rating.rater].key % len(answered)]:
            return True
    return False


@kernel
def _stamp(facts: Arrays, rules: Rules, rows: Ints, told: Array, purses: Floats) -> None:
    pairs = np.empty(len(told) + len(rows), np.int64)
    for at in range(len(told)):
        pairs[at] = mix(told[at].rater, told[at].ratee)
    for at in range(len(rows)):
        prefetch(facts.users, facts.ratings[rows[min(at + 2 * AHEAD, len(rows) - 1)]].rater)
        rating = facts.ratings[rows[at]]
        pairs[len(told) + at] = mix(facts.users[rating.rater].key, facts.users[rating.ratee].key)
    places = first_places(pairs)
    for at in range(len(rows)):
        rating, place = facts.ratings[rows[at]], places[len(told) + at]
        known = place < len(told)
        rating.rater_score = told[place].score if known else 0.0
        rating.flags &= ~layout.ESTABLISHED
        if known and told[place].established:
            rating.flags |= layout.ESTABLISHED
    if rules.earned:
        _stake(facts, rules, rows, places, purses)


@kernel
def _stake(facts: Arrays, rules: Rules, rows: Ints, places: Ints, purses: Floats) -> None:
    """Share each pair's purse among its ratings. `places` are of the standings, then the rows."""
    told = len(purses)
    pooled, sharers = np.zeros(len(places), np.float64), np.zeros(len(places), np.int64)
    for at in range(told):  # a late note of the same pair brings none
        pooled[places[at]] = max(pooled[places[at]], purses[at])
    for at in range(len(rows)):
        sharers[places[told + at]] += is_on_time(rules, facts.ratings[rows[at]])
    for at in range(len(rows)):
        place, on_time = places[told + at], is_on_time(rules, facts.ratings[rows[at]])
        purse = pooled[place] / sharers[place] if on_time else 0.0
        facts.stakes[rows[at]].extra = earned.extra_stake(purse, rules.full_stake)
