"""Kernels that add arriving users and ratings to a shard's tables."""

from typing import NamedTuple

import numpy as np

from repstream.compiled import Array, Bytes, Ints, Keys, inlined, kernel, leaf
from repstream.engine import layout
from repstream.engine.index import first_probe, insert, mix, probe, put, wide
from repstream.engine.layout import CONFLICT, DEAD, NONE, OUTRANKED, RETURNING, REUSED
from repstream.engine.texts import copy_bytes

USERS, SELLERS, RATINGS, TRADES, NAMES, IDS = range(6)  # places in `Arrays.sizes`


class Arrays(NamedTuple):
    """A shard's tables as compiled code sees them, spare rows included."""

    users: Array
    sellers: Array
    ratings: Array
    trades: Array
    names: Bytes
    ids: Bytes
    terms: Array  # empty unless prices and domains are kept
    groups: Array  # by user and view: the label of their linked accounts, or 0
    user_index: Array
    id_index: Array
    pair_index: Array
    trade_index: Array
    branches: Array  # by trade: the earlier and the later versions below it, as a row plus one
    sizes: Ints


@leaf
def find_user(users: Array, index: Array, key: int) -> tuple[int, int]:
    # The low bits chose the shard, so they are alike here and must be mixed.
    hashed = mix(key, key)
    slot, user = first_probe(index, hashed)
    while user != NONE and users[user].key != key:
        slot, user = probe(index, hashed, slot)
    return slot, user


@inlined
def intern(facts: Arrays, key: int) -> int:
    slot, user = find_user(facts.users, facts.user_index, key)
    if user == NONE:
        user = facts.sizes[USERS]
        facts.sizes[USERS] += 1
        facts.users[user].key, facts.users[user].seller = key, NONE
        put(facts.user_index, slot, mix(key, key), user)
    return user


@inlined
def name_user(facts: Arrays, user: int, texts: Bytes, start: int, size: int) -> None:
    record = facts.users[user]
    if record.name_size == 0:
        record.name_at, record.name_size = facts.sizes[NAMES], size
        copy_bytes(texts, start, size, facts.names, facts.sizes[NAMES])
        facts.sizes[NAMES] += size


@inlined
def seller_of(facts: Arrays, user: int) -> int:
    if facts.users[user].seller == NONE:
        facts.users[user].seller = facts.sizes[SELLERS]
        seller = facts.sellers[facts.sizes[SELLERS]]
        facts.sizes[SELLERS] += 1
        seller.user, seller.newest, seller.since = user, NONE, layout.LAST_TICK
        seller.mentioned_us, seller.erased_us = NONE, NONE
        seller.public, seller.followed = np.nan, np.nan
    return int(facts.users[user].seller)


@leaf
def mention(sellers: Array, seller: int, tick: int, time_us: int) -> None:
    """Record that someone sold or was rated, which is what makes them a seller."""
    sellers[seller].since = min(sellers[seller].since, tick)
    sellers[seller].mentioned_us = max(sellers[seller].mentioned_us, time_us)


@kernel
def look_up_users(facts: Arrays, keys: Keys, create: bool) -> Ints:
    found = np.empty(len(keys), np.int64)
    for at in range(len(keys)):
        if create:
            found[at] = intern(facts, keys[at])
        else:
            found[at] = find_user(facts.users, facts.user_index, keys[at])[1]
    return found


@leaf
def _compare_ids(ratings: Array, ids: Bytes, left: int, right: int) -> int:
    a, b = ratings[left], ratings[right]
    for step in range(min(a.id_size, b.id_size)):
        if ids[a.id_at + step] != ids[b.id_at + step]:
            return -1 if ids[a.id_at + step] < ids[b.id_at + step] else 1
    return wide(a.id_size) - wide(b.id_size)


@leaf
def precedes(users: Array, ratings: Array, ids: Bytes, left: int, right: int) -> bool:
    """By time, then id. The rest only settles which of two ratings under one id is earlier."""
    a, b = ratings[left], ratings[right]
    if a.time_us != b.time_us:
        return bool(a.time_us < b.time_us)
    order = _compare_ids(ratings, ids, left, right)
    if order != 0:
        return order < 0
    if a.value != b.value:
        return bool(a.value < b.value)
    if a.rater != b.rater:
        return bool(users[a.rater].key < users[b.rater].key)
    if a.transaction != b.transaction:
        return bool(a.transaction < b.transaction)
    return bool(a.origin < b.origin)


@inlined
def _same_id(facts: Arrays, left: int, right: int) -> bool:
    a, b = facts.ratings[left], facts.ratings[right]
    alike = a.id_tag == b.id_tag and a.ratee == b.ratee and not a.flags & DEAD
    return alike and _compare_ids(facts.ratings, facts.ids, left, right) == 0


@leaf
def _same_content(ratings: Array, left: int, right: int) -> bool:
    a, b = ratings[left], ratings[right]
    return bool(
        a.time_us == b.time_us
        and a.rater == b.rater
        and a.value == b.value
        and a.transaction == b.transaction
        and a.origin == b.origin
    )


@leaf
def _content_hash(ratings: Array, row: int) -> int:
    rating = ratings[row]
    parties = mix(wide(rating.ratee), wide(rating.rater))
    return mix(mix(parties, rating.transaction), mix(rating.time_us, wide(rating.id_tag)))


@inlined
def _file_id(facts: Arrays, row: int) -> int:
    """Index a rating by its id, unless it repeats an earlier row: then return that row.

    The earliest rating under an id holds the id's slot. The others are filed by their content,
    so that a producer stuck on one id cannot make the probes grow long.
    """
    ratings, index = facts.ratings, facts.id_index
    hashed = mix(wide(ratings[row].ratee), wide(ratings[row].id_tag))
    slot, holder = first_probe(index, hashed)
    while holder != NONE and not (
        _same_id(facts, holder, row) and not ratings[holder].flags & OUTRANKED
    ):
        slot, holder = probe(index, hashed, slot)
    if holder == NONE:
        put(index, slot, hashed, row)
        return row
    if _same_content(ratings, holder, row):
        return holder
    content = _content_hash(ratings, row)
    other_slot, other = first_probe(index, content)
    while other != NONE:
        if _same_id(facts, other, row) and _same_content(ratings, other, row):
            return other
        other_slot, other = probe(index, content, other_slot)
    loser = row
    # A rating rejected for its id has no claim to it, even once the earlier one is erased.
    earlier = precedes(facts.users, ratings, facts.ids, row, holder)
    if not ratings[row].flags & REUSED and (earlier or ratings[holder].flags & REUSED):
        put(index, slot, hashed, row)
        loser = holder
    ratings[row].flags |= CONFLICT
    ratings[holder].flags |= CONFLICT
    ratings[loser].flags |= OUTRANKED
    insert(index, _content_hash(ratings, loser), loser)
    return row


@inlined
def find_pair(facts: Arrays, ratee: int, rater: int) -> tuple[int, int]:
    """The slot and row of one rating of `ratee` by `rater`."""
    hashed = mix(ratee, rater)
    slot, row = first_probe(facts.pair_index, hashed)
    while row != NONE and (facts.ratings[row].rater != rater or facts.ratings[row].ratee != ratee):
        slot, row = probe(facts.pair_index, hashed, slot)
    return slot, row


@inlined
def _file_pair(facts: Arrays, row: int) -> None:
    ratee, rater = wide(facts.ratings[row].ratee), wide(facts.ratings[row].rater)
    slot, holder = find_pair(facts, ratee, rater)
    if holder == NONE:
        put(facts.pair_index, slot, mix(ratee, rater), row)
    else:
        facts.ratings[holder].flags |= RETURNING
        facts.ratings[row].flags |= RETURNING


@kernel
def admit_ratings(
    facts: Arrays, arrivals: Array, ticks: Ints, texts: Bytes, source: int, stand_alone: bool
) -> Ints:
    """Store the ratings whose tick is not NONE. Gives the row of each that is news, else NONE.

    A repeat is news only if it reaches an earlier tick than the copy that came first.
    """
    rows, end = np.full(len(arrivals), NONE, np.int64), 0
    for at in range(len(arrivals)):
        arrival, id_at = arrivals[at], end
        rater_at = id_at + arrival.id_size
        ratee_at = rater_at + arrival.rater_size
        end = ratee_at + arrival.ratee_size
        if ticks[at] == NONE:
            continue
        rater, ratee = intern(facts, arrival.rater), intern(facts, arrival.ratee)
        seller = seller_of(facts, ratee)
        row = facts.sizes[RATINGS]
        rating = facts.ratings[row]
        rating.time_us, rating.value, rating.tick = arrival.time_us, arrival.value, ticks[at]
        rating.rater, rating.ratee, rating.transaction = rater, ratee, arrival.transaction
        rating.origin, rating.id_tag = arrival.origin, arrival.id_tag
        rating.id_at, rating.id_size = facts.sizes[IDS], arrival.id_size
        rating.source = (source << layout.POSITION_BITS) | arrival.position
        copy_bytes(texts, id_at, wide(arrival.id_size), facts.ids, facts.sizes[IDS])
        first = _file_id(facts, row)
        if first == row:
            facts.sizes[RATINGS] += 1
            facts.sizes[IDS] += arrival.id_size
            _file_pair(facts, row)
            name_user(facts, rater, texts, rater_at, wide(arrival.rater_size))
            name_user(facts, ratee, texts, ratee_at, wide(arrival.ratee_size))
            rating.previous, facts.sellers[seller].newest = facts.sellers[seller].newest, row
            facts.sellers[seller].rows += 1
            facts.sellers[seller].open_rows += 1
        elif ticks[at] >= facts.ratings[first].tick:
            continue
        facts.ratings[first].tick, rows[at] = ticks[at], first
        if stand_alone:
            mention(facts.sellers, seller, ticks[at], arrival.time_us)
    return rows


@kernel
def index_users(facts: Arrays) -> None:
    for user in range(facts.sizes[USERS]):
        insert(facts.user_index, mix(facts.users[user].key, facts.users[user].key), user)


@kernel
def index_ratings(facts: Arrays) -> None:
    for row in range(facts.sizes[RATINGS]):
        if not facts.ratings[row].flags & DEAD:
            facts.ratings[row].flags &= ~OUTRANKED
            _file_id(facts, row)
            _file_pair(facts, row)
