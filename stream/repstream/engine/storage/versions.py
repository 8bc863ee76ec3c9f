"""Kernels for `reused_id=revise`, where a rater's later ratings under one id are its versions."""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import ERASING, LAST_TICK, NONE, REUSED
from repstream.engine.storage.admission import content_hash, find_holder, precedes, same_id
from repstream.engine.storage.arrays import Arrays
from repstream.engine.structures import lists
from repstream.engine.structures.index import first_probe, mix, probe, wide
from repstream.native.compiled import inlined, leaf


@leaf
def is_revision(facts: Arrays, row: int) -> bool:
    """Whether a rating that is outranked under its id may stand, as a later version."""
    rating = facts.ratings[row]
    if not facts.users[rating.rater].flags & layout.IN_CONFLICT:
        return True
    holder = facts.ratings[find_holder(facts, row)[2]]
    if holder.rater != rating.rater or holder.time_us == rating.time_us:
        return False
    hashed = content_hash(facts.ratings, row, np.bool_(True))
    slot, other = first_probe(facts.id_index, hashed)
    while other != NONE:
        twin = facts.ratings[other]
        alike = twin.time_us == rating.time_us and _is_version(facts, other, row)
        if alike and precedes(facts, other, row):
            return False
        slot, other = probe(facts.id_index, hashed, slot)
    return True


@inlined
def _is_version(facts: Arrays, other: int, row: int) -> bool:
    rating = facts.ratings[other]
    theirs = rating.rater == facts.ratings[row].rater and not rating.flags & REUSED
    return theirs and same_id(facts, other, row)


@inlined
def _is_known_version(facts: Arrays, other: int, row: int, horizon: int) -> bool:
    rating = facts.ratings[other]
    known = rating.tick <= horizon and not (horizon == LAST_TICK and rating.flags & ERASING)
    return known and _is_version(facts, other, row)


@leaf
def first_version_us(facts: Arrays, row: int, horizon: int) -> int:
    """The time of a rating's first version among the ticks up to `horizon`."""
    holder = find_holder(facts, row)[2]
    if _is_known_version(facts, holder, row, horizon):
        return wide(facts.ratings[holder].time_us)
    # The first version came late, or has been erased.
    first_us = wide(facts.ratings[row].time_us)
    place = wide(facts.sellers[facts.users[facts.ratings[row].ratee].seller].newest)
    while place != NONE:
        if _is_known_version(facts, wide(facts.lists[place]), row, horizon):
            first_us = min(first_us, facts.ratings[facts.lists[place]].time_us)
        place = lists.earlier(facts.lists, place)
    return first_us


@inlined
def id_key(facts: Arrays, row: int) -> int:
    """One key for all of a rating's versions. Its tag alone is too short for a busy rater."""
    rating = facts.ratings[row]
    key = mix(wide(rating.rater), wide(rating.id_tag))
    for step in range(rating.id_size):
        key = mix(key, wide(facts.ids[rating.id_at + step]))
    return key
