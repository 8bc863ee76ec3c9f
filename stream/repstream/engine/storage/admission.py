"""Kernels that add arriving users and ratings to a shard's tables."""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import CONFLICT, DEAD, NONE, OUTRANKED, RETURNING, REUSED
from repstream.engine.storage.arrays import IDS, LISTS, NAMES, RATINGS, SELLERS, USERS, Arrays
from repstream.engine.storage.pairs import file_deal, file_pair
from repstream.engine.structures import lists
from repstream.engine.structures.index import expect, first_probe, insert, mix, probe, put, wide
from repstream.native.compiled import Array, Bytes, Floats, Ints, Keys, inlined, kernel, leaf
from repstream.native.intrinsics import AHEAD, copy_bytes, prefetch


@inlined
def find_user(users: Array, index: Array, key: int) -> tuple[int, int]:
    # The low bits chose the shard, so they are alike here and must be mixed.
    hashed = mix(key, key)
    slot, user = first_probe(index, hashed)
    while user != NONE and users[user].key != key:
        slot, user = probe(index, hashed, slot)
    return slot, user


@inlined
def _intern(facts: Arrays, key: int) -> int:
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
def look_up_users(facts: Arrays, keys: Keys, create: bool | np.bool_) -> Ints:
    found = np.empty(len(keys), np.int64)
    index = facts.user_index
    for at in range(len(keys)):
        if at + 2 * AHEAD < len(keys):
            far, near = keys[at + 2 * AHEAD], keys[at + AHEAD]
            expect(index, mix(far, far))
            prefetch(facts.users, first_probe(index, mix(near, near))[1])
        if create:
            found[at] = _intern(facts, keys[at])
        else:
            found[at] = find_user(facts.users, index, keys[at])[1]
    return found


@kernel
def intern_parties(facts: Arrays, first: Array, second: Array, ticks: Ints) -> Ints:
    """The two users of each arrival whose tick is not NONE, in turn."""
    keys, count = np.empty(2 * len(ticks), np.int64), 0
    for at in range(len(ticks)):
        if ticks[at] != NONE:
            keys[count], keys[count + 1] = first[at], second[at]
            count += 2
    return look_up_users(facts, keys[:count], np.bool_(True))


@leaf
def _compare_ids(ratings: Array, ids: Bytes, left: int, right: int) -> int:
    a, b = ratings[left], ratings[right]
    for step in range(min(a.id_size, b.id_size)):
        if ids[a.id_at + step] != ids[b.id_at + step]:
            return -1 if ids[a.id_at + step] < ids[b.id_at + step] else 1
    return wide(a.id_size) - wide(b.id_size)


@inlined
def precedes(facts: Arrays, left: int, right: int) -> bool:
    """By time, then id."""
    a, b = facts.ratings[left], facts.ratings[right]
    if a.time_us != b.time_us:
        return bool(a.time_us < b.time_us)
    order = _compare_ids(facts.ratings, facts.ids, left, right)
    return order < 0 if order else _wins_tie(facts, left, right)


@leaf
def _wins_tie(facts: Arrays, left: int, right: int) -> bool:
    """Settles which of two ratings under one id and of one time is earlier."""
    a, b, users = facts.ratings[left], facts.ratings[right], facts.users
    if a.value != b.value:
        return bool(a.value < b.value)
    if a.rater != b.rater:
        return bool(users[a.rater].key < users[b.rater].key)
    if a.transaction != b.transaction:
        return bool(a.transaction < b.transaction)
    if _trimmings(facts, left) != _trimmings(facts, right):
        return _trimmings(facts, left) < _trimmings(facts, right)
    return _compare_details(facts.details, left, right) < 0


@leaf
def _compare_details(details: Array, left: int, right: int) -> int:
    for at in range(details.shape[1] if len(details) else 0):
        if details[left, at] != details[right, at]:
            return -1 if details[left, at] < details[right, at] else 1
    return 0


@inlined
def _trimmings(facts: Arrays, row: int) -> tuple[int, float, int]:
    """The optional fields of a rating."""
    distrust = facts.distrust[row] if len(facts.distrust) else 0.0
    return wide(facts.origins[row]), distrust, wide(facts.marks[row] & layout.IMPORTED)


@inlined
def same_id(facts: Arrays, left: int, right: int) -> bool:
    a, b = facts.ratings[left], facts.ratings[right]
    alike = a.id_tag == b.id_tag and a.ratee == b.ratee and not a.flags & DEAD
    return alike and _compare_ids(facts.ratings, facts.ids, left, right) == 0


@inlined
def _same_content(facts: Arrays, left: int, right: int) -> bool:
    a, b = facts.ratings[left], facts.ratings[right]
    return bool(
        a.time_us == b.time_us
        and a.rater == b.rater
        and a.value == b.value
        and a.transaction == b.transaction
        and _trimmings(facts, left) == _trimmings(facts, right)
        and _compare_details(facts.details, left, right) == 0
    )


@leaf
def content_hash(ratings: Array, row: int, revise: bool | np.bool_) -> int:
    """Under `revise` it is the same for a rater's ratings of one id and time."""
    rating = ratings[row]
    parties = mix(wide(rating.ratee), wide(rating.rater))
    deal = mix(parties, wide(0) if revise else rating.transaction)
    return mix(deal, mix(rating.time_us, wide(rating.id_tag)))


@inlined
def find_holder(facts: Arrays, row: int) -> tuple[int, int, int]:
    """The hash, slot and row of the earliest rating under this one's id."""
    ratings, index = facts.ratings, facts.id_index
    hashed = mix(wide(ratings[row].ratee), wide(ratings[row].id_tag))
    slot, holder = first_probe(index, hashed)
    while holder != NONE and not (
        same_id(facts, holder, row) and not ratings[holder].flags & OUTRANKED
    ):
        slot, holder = probe(index, hashed, slot)
    return hashed, slot, holder


@inlined
def _file_id(facts: Arrays, row: int, revise: bool) -> int:
    """Index a rating by its id, unless it repeats an earlier row: then return that row.

    The earliest rating under an id holds the id's slot. The others are filed by their content,
    so that a producer stuck on one id cannot make the probes grow long.
    """
    ratings, index = facts.ratings, facts.id_index
    hashed, slot, holder = find_holder(facts, row)
    if holder == NONE:
        put(index, slot, hashed, row)
        return row
    if _same_content(facts, holder, row):
        return holder
    content, is_edit = content_hash(ratings, row, revise), revise and _is_edit(ratings, holder, row)
    other_slot, other = first_probe(index, content)
    while other != NONE:
        if same_id(facts, other, row):
            if _same_content(facts, other, row):
                return other
            is_edit &= ratings[other].time_us != ratings[row].time_us
        other_slot, other = probe(index, content, other_slot)
    loser = row
    # A rating rejected for its id has no claim to it, even once the earlier one is erased.
    earlier = precedes(facts, row, holder)
    if not ratings[row].flags & REUSED and (earlier or ratings[holder].flags & REUSED):
        put(index, slot, hashed, row)
        loser = holder
    if not is_edit:
        for rating in (ratings[row], ratings[holder]):
            rating.flags |= CONFLICT
            facts.users[rating.rater].flags |= layout.IN_CONFLICT * revise
    ratings[loser].flags |= OUTRANKED
    insert(index, content_hash(ratings, loser, revise), loser)
    return row


@leaf
def _is_edit(ratings: Array, holder: int, row: int) -> bool:
    """A plain edit is a later rating of the same trade, and needs none of a conflict's work."""
    a, b = ratings[holder], ratings[row]
    alike = a.rater == b.rater and a.transaction == b.transaction and a.time_us != b.time_us
    return bool(alike and not (a.flags | b.flags) & (CONFLICT | REUSED))


@inlined
def _expect_rating(facts: Arrays, ratee: int, rater: int, id_tag: int) -> None:
    expect(facts.id_index, mix(ratee, id_tag))
    expect(facts.pair_index, mix(ratee, rater))


@kernel
def admit_ratings(
    facts: Arrays,
    arrivals: Array,
    ticks: Ints,
    texts: Bytes,
    distrust: Floats,
    marks: Bytes,
    details: Array,
    source: int,
    stand_alone: bool,
    revise: bool,
) -> Ints:
    """Store the ratings whose tick is not NONE. Gives the row of each that is news, else NONE.

    A repeat is news only if it reaches an earlier tick than the copy that came first.
    """
    rows, end = np.full(len(arrivals), NONE, np.int64), 0
    users = intern_parties(facts, arrivals["rater"], arrivals["ratee"], ticks)
    taken = 0
    for at in range(len(arrivals)):
        arrival, id_at = arrivals[at], end
        rater_at = id_at + arrival.id_size
        ratee_at = rater_at + arrival.rater_size
        end = ratee_at + arrival.ratee_size
        if ticks[at] == NONE:
            continue
        rater, ratee, soon = users[taken], users[taken + 1], taken + 2 * AHEAD
        taken += 2
        if soon < len(users):
            _expect_rating(facts, users[soon + 1], users[soon], wide(arrivals[at + AHEAD].id_tag))
            prefetch(facts.users, users[soon])
        seller = seller_of(facts, ratee)
        row = facts.sizes[RATINGS]
        rating = facts.ratings[row]
        rating.time_us, rating.value, rating.tick = arrival.time_us, arrival.value, ticks[at]
        rating.rater, rating.ratee, rating.transaction = rater, ratee, arrival.transaction
        rating.id_tag = arrival.id_tag
        # A table that is never written takes no memory.
        if facts.origins[row] != arrival.origin:
            facts.origins[row] = arrival.origin
        if len(distrust):
            facts.distrust[row] = distrust[at]
        if len(marks):
            facts.marks[row] = marks[at]
        for word in range(details.shape[1] if len(details) else 0):
            facts.details[row, word] = details[at, word]
        rating.id_at, rating.id_size = facts.sizes[IDS], arrival.id_size
        rating.source = (source << layout.POSITION_BITS) | arrival.position
        copy_bytes(texts, id_at, wide(arrival.id_size), facts.ids, facts.sizes[IDS])
        first = _file_id(facts, row, revise)
        if first == row:
            facts.sizes[RATINGS] += 1
            facts.sizes[IDS] += arrival.id_size
            name_user(facts, rater, texts, rater_at, wide(arrival.rater_size))
            name_user(facts, ratee, texts, ratee_at, wide(arrival.ratee_size))
            record = facts.sellers[seller]
            facts.sizes[LISTS], record.newest = lists.append(
                facts.lists, facts.sizes[LISTS], wide(record.newest), row
            )
            record.rows += 1
            record.open_rows += 1
        elif ticks[at] >= facts.ratings[first].tick:
            continue
        facts.ratings[first].tick, rows[at] = ticks[at], first
        other = file_pair(facts, first)
        if other != NONE:
            file_deal(facts, other)
        if facts.ratings[first].flags & RETURNING:
            file_deal(facts, first)
        if stand_alone or (len(marks) and marks[at] & layout.IMPORTED):
            mention(facts.sellers, seller, ticks[at], arrival.time_us)
    return rows


@kernel
def index_users(facts: Arrays) -> None:
    for user in range(facts.sizes[USERS]):
        soon = facts.users[min(user + AHEAD, facts.sizes[USERS] - 1)].key
        expect(facts.user_index, mix(soon, soon))
        insert(facts.user_index, mix(facts.users[user].key, facts.users[user].key), user)


@kernel
def index_ratings(facts: Arrays, revise: bool) -> None:
    for row in range(facts.sizes[RATINGS]):
        soon = facts.ratings[min(row + AHEAD, facts.sizes[RATINGS] - 1)]
        _expect_rating(facts, wide(soon.ratee), wide(soon.rater), wide(soon.id_tag))
        if not facts.ratings[row].flags & DEAD:
            facts.ratings[row].flags &= ~OUTRANKED
            _file_id(facts, row, revise)
            file_pair(facts, row)
