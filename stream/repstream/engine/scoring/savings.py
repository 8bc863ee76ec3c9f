"""Carries what ratings earn and spend from the ratee's shard back to the rater's savings."""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import CLOSED, NONE
from repstream.engine.routing.merging import Answers, Outgoing
from repstream.engine.routing.messages import Replies, senders_of
from repstream.engine.rules import Rules
from repstream.engine.scoring import adding
from repstream.engine.scoring.public_score import day_of
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.facts import Facts
from repstream.engine.storage.pairs import first_of_deal
from repstream.engine.structures.index import by_shard, first_places, mix, wide
from repstream.engine.structures.tables import TickQueue, joined
from repstream.engine.structures.texts import frozen
from repstream.native.compiled import Array, Bools, Floats, Ints, kernel
from repstream.native.intrinsics import AHEAD, prefetch
from repstream.scores import earned

_MOST_SAVINGS = 2**62  # four million credits


class SavingsExchange:
    """One shard's end. Each side knows from the same input which shards owe replies for a tick."""

    def __init__(self, facts: Facts, rules: Rules, number: int, shards: int) -> None:
        self._facts, self._rules, self._number, self._shards = facts, rules, number, shards
        self.owed = TickQueue(np.int64)  # the shards that wait for our replies
        self.settled = NONE  # the savings hold the replies of every tick up to this one
        self.awaited: list[int] = []  # the shards that must reply for the tick after that
        self.heard: dict[int, list[Replies]] = {}  # by tick
        self.outbox: list[Outgoing] = []

    def owe(self, ratings: Array, ticks: Ints, closed: int) -> None:
        """Note the shards of these arrivals' raters. `ticks` are NONE for those seen before."""
        due, shards = _raters_shards(frozen(ratings), ticks, self._rules.tick_us, self._shards)
        self.owed.add(due[is_open := due > closed], shards[is_open])
        # Only an added partition brings ratings for a closed tick. Someone may wait.
        for tick, shard in zip(due[~is_open].tolist(), shards[~is_open], strict=True):
            self.outbox.append((int(shard), Replies(self._number, tick, True)))

    def expect(self, notes: Array, tick: int) -> None:
        """This tick's standings have just gone out."""
        rated = _ratees_shards(frozen(notes), tick, self._rules.tick_us, self._shards)
        self.awaited = rated.nonzero()[0].tolist()
        self.settled = tick - 1

    def receive(self, message: Replies) -> None:
        if message.tick > self.settled:
            self.heard.setdefault(message.tick, []).append(message)

    def settle(self) -> bool:
        """Add the awaited replies to the savings, if all are there. True if it did so now."""
        tick = self.settled + 1
        messages = self.heard.get(tick, [])
        if not self.awaited or not senders_of(messages).issuperset(self.awaited):
            return False
        replies = joined([each.rows for each in messages], layout.REPLY)
        raters = self._facts.intern_users(replies["rater"])
        _save(self._facts.savings.data, raters, replies)
        self.settled, self.awaited = tick, []
        self.heard = {later: each for later, each in self.heard.items() if later > tick}
        return True

    def last_scores(self, rows: Ints, tick: int) -> Floats:
        """For each rating of this tick, its seller's score at the close before."""
        facts = self._facts
        return _last_scores(facts.arrays, self._rules, facts.earned_folds.data, rows, tick - 1)

    def reply(self, rows: Ints, last_scores: Floats, tick: int) -> None:
        """The tick's ratings have been folded."""
        replies = _replies(self._facts.arrays, self._rules, rows, last_scores, tick)
        places, bounds = by_shard(replies["rater"].copy(), self._shards)
        waiting = np.zeros(self._shards, np.bool_)
        waiting[self.owed.pop(tick)] = True
        whole = Replies(self._number, tick, True, replies.take(places))
        self.outbox.append(Answers(whole, bounds, waiting))


@kernel
def _ratees_shards(notes: Array, tick: int, tick_us: int, shards: int) -> Bools:
    """Which shards have a ratee of those notes that are on time."""
    rated = np.zeros(shards, np.bool_)
    for note in notes:
        rated[note.ratee % shards] |= note.time_us // tick_us == tick
    return rated


@kernel
def _raters_shards(ratings: Array, ticks: Ints, tick_us: int, shards: int) -> tuple[Ints, Ints]:
    """Each tick and shard in which a rater of these arrivals is on time, once."""
    codes, count = np.empty(len(ticks), np.int64), 0
    for at in range(len(ticks)):
        codes[count] = ticks[at] * shards + ratings[at].rater % shards
        count += ticks[at] == ratings[at].time_us // tick_us
    first, due, found = first_places(codes[:count]), np.empty(count, np.int64), 0
    for at in range(count):
        if first[at] == at:
            due[found], codes[found] = codes[at] // shards, codes[at] % shards
            found += 1
    return due[:found], codes[:found]


@kernel
def _last_scores(facts: Arrays, rules: Rules, folds: Array, rows: Ints, tick: int) -> Floats:
    scores, sellers = np.empty(len(rows), np.float64), np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        sellers[at] = facts.users[facts.ratings[rows[at]].ratee].seller
    first, closed_folds = first_places(sellers), folds[:, CLOSED]
    for at in range(len(rows)):
        prefetch(closed_folds, sellers[min(at + AHEAD, len(rows) - 1)])
        if first[at] == at:
            fold = closed_folds[sellers[at]]
            scores[at] = earned.score(fold, day_of(rules, tick), rules.half_life_days)[0]
        scores[at] = scores[first[at]]
    return scores


@kernel
def _replies(facts: Arrays, rules: Rules, rows: Ints, last_scores: Floats, tick: int) -> Array:
    """One for each pair of rater and ratee, so that a copy can be told."""
    replies, pairs = np.empty(len(rows), layout.REPLY), np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        prefetch(facts.users, facts.ratings[rows[min(at + 2 * AHEAD, len(rows) - 1)]].rater)
        row, rating, reply = rows[at], facts.ratings[rows[at]], replies[at]
        trust, extra, repeat = adding.stake_of(facts, row, tick, wide(CLOSED))
        side = adding.side_of(facts, rules, row)
        change = earned.earnings(trust, repeat, extra, side, last_scores[at])
        if rating.flags & layout.RETURNING:  # one trade earns once, however often it is rated
            first = first_of_deal(facts, wide(rating.ratee), wide(rating.rater), rating.transaction)
            change = min(change, 0.0) if facts.ratings[first[0]].tick < tick else change
        reply.rater, reply.ratee = facts.users[rating.rater].key, facts.users[rating.ratee].key
        reply.change = np.floor(change * layout.SAVINGS_UNIT)
        pairs[at] = mix(reply.rater, reply.ratee)
    pair, count = first_places(pairs), 0
    for at in range(len(rows)):
        if pair[at] != at:
            replies[pair[at]].change += replies[at].change
    for at in range(len(rows)):
        if pair[at] == at and replies[at].change:
            replies[count] = replies[at]
            count += 1
    return replies[:count]


@kernel
def _save(savings: Ints, raters: Ints, replies: Array) -> None:
    pairs = np.empty(len(replies), np.int64)
    for at in range(len(replies)):
        pairs[at] = mix(replies[at].rater, replies[at].ratee)
    first = first_places(pairs)
    for at in range(len(replies)):
        prefetch(savings, raters[min(at + AHEAD, len(replies) - 1)])
        savings[raters[at]] += replies[at].change * (first[at] == at)
    for rater in raters:
        savings[rater] = min(max(savings[rater], 0), _MOST_SAVINGS)
