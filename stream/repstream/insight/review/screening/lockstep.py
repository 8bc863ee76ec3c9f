"""Accounts that give the same sellers the same end of the scale, and do little else.

Honest buyers share sellers too, but they disagree now and then, and deal with many others.
"""

import math

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.structures.index import wide
from repstream.insight.review.screening.log import (
    BOTTOM,
    NEVER,
    RING,
    TOP,
    WINDOW_DAYS,
    Log,
    accuse,
    first_from,
    market_row,
)
from repstream.native.compiled import Array, Ints, inlined, kernel, leaf

FEWEST_ACCOUNTS, FEWEST_SHARING = 6, 4
MOST_SELLERS = 24  # of an account that is looked at
UNANIMOUS = 0.6  # of the way from what chance gives to all of those who rated both sellers
LEAST_PRESENCE = 0.1  # among the other seller's ratings of those days
EVIDENCE = 20.0  # a log-likelihood ratio
LEAST_CHANCE = 0.3  # some people give nothing but the top, however rare it is in the marketplace
LOOK_BACK_DAYS = 180
_GROWTH = 4  # a seller is looked at again once a quarter of the like ratings are new

# What the window's raters did at another seller: all of them, those alike at each end, and when.
_ALL, _AT_BOTTOM, _AT_TOP, _FIRST, _LAST, _SHARED = range(6)


@kernel
def find(log: Log) -> None:
    accounts = len(log.account_bounds) - 1
    past = np.empty((len(log.by_account), 3), np.int32)
    for at in range(len(past)):
        place = log.by_account[at]
        past[at, 0], past[at, 1], past[at, 2] = log.seller[place], log.day[place], log.grade[place]
    caught, others = np.full(accounts, NEVER, np.int32), np.zeros((len(log.bounds), 6), np.int32)
    spare = np.empty((len(log.day) + len(log.bounds), 2), np.int32)
    for seller in range(len(log.bounds) - 1):
        for grade in (BOTTOM, TOP):
            _search(log, past, others, spare, caught, seller, grade)
    for who in range(accounts):
        if caught[who] != NEVER:
            _accuse_account(log, who, wide(caught[who]))


@inlined
def _is_an_end(grade: int) -> bool:
    return not BOTTOM < grade < TOP


@leaf
def _accuse_account(log: Log, who: int, day: int) -> None:
    for at in range(log.account_bounds[who], log.account_bounds[who + 1]):
        if log.cleared[log.by_account[at]]:
            return
    for at in range(log.account_bounds[who], log.account_bounds[who + 1]):
        place = log.by_account[at]
        if _is_an_end(log.grade[place]) and log.day[place] > day - LOOK_BACK_DAYS:
            accuse(log, place, max(day, log.day[place]), RING)


@leaf
def _search(
    log: Log, past: Array, others: Array, spare: Array, caught: Array, seller: int, grade: int
) -> None:
    start, end = log.bounds[seller], log.bounds[seller + 1]
    alike, new, found = 0, 0, False
    for place in range(start, end):
        day = wide(log.day[place])
        while log.day[start] <= day - WINDOW_DAYS:
            alike -= log.grade[start] == grade and log.earlier[start] == NONE
            start += 1
        if log.grade[place] == grade and log.earlier[place] == NONE:
            alike, new = alike + 1, new + 1
        due = alike >= FEWEST_ACCOUNTS and new > 0 and (found or new * _GROWTH >= alike)
        if due and (place + 1 == end or log.day[place + 1] != day):
            new, found = 0, _look(log, past, others, spare, caught, (start, place + 1), grade)


@inlined
def _past_of(log: Log, past: Array, place: int, day: int) -> tuple[int, int]:
    """The bounds of what this rating's account had rated by that day. Empty if that is much."""
    start = end = log.account_bounds[log.account[place]]
    last = log.account_bounds[log.account[place] + 1]
    if log.earlier[place] != NONE or (
        last > start + MOST_SELLERS and past[start + MOST_SELLERS, 1] <= day
    ):
        return start, start
    while end < last and past[end, 1] <= day:
        end += 1
    return start, end


@leaf
def _look(
    log: Log,
    past: Array,
    others: Array,
    spare: Array,
    caught: Array,
    window: tuple[int, int],
    grade: int,
) -> bool:
    """Whether a window's raters hold a ring, by all that they have rated up to its last day."""
    seller, day, touched = log.seller[window[0]], wide(log.day[window[1] - 1]), 0
    for place in range(*window):
        for at in range(*_past_of(log, past, place, day)):
            other, when, given = past[at, 0], past[at, 1], past[at, 2]
            if others[other, _ALL] == 0:
                spare[touched, 0], touched = other, touched + 1
                others[other, _FIRST], others[other, _LAST] = NEVER, -NEVER
            others[other, _ALL] += 1
            if log.grade[place] == grade and _is_an_end(given):
                others[other, _AT_BOTTOM + (given == TOP)] += 1
                others[other, _FIRST] = min(others[other, _FIRST], when)
                others[other, _LAST] = max(others[other, _LAST], when)
    shared, market = False, log.market_grades[market_row(log, wide(log.day[window[0]]))]
    for at in range(touched):
        other = spare[at, 0]
        count = max(others[other, _AT_BOTTOM], others[other, _AT_TOP])
        theirs = TOP if count == others[other, _AT_TOP] else BOTTOM
        needed = UNANIMOUS + (1 - UNANIMOUS) * market[grade] * market[theirs]
        if other != seller and count >= max(FEWEST_SHARING, needed * others[other, _ALL]):
            start, end = log.bounds[other], log.bounds[other + 1]
            start = first_from(log.day, start, end, wide(others[other, _FIRST]))
            end = first_from(log.day, start, end, others[other, _LAST] + 1)
            if count >= LEAST_PRESENCE * (end - start):
                others[other, _SHARED], shared = 1 + theirs, True
    found = shared and _judge(log, past, others, spare[:, 1], caught, window, grade)
    for at in range(touched):
        for column in range(others.shape[1]):
            others[spare[at, 0], column] = 0
    return found


@leaf
def _judge(
    log: Log,
    past: Array,
    others: Array,
    members: Ints,
    caught: Array,
    window: tuple[int, int],
    grade: int,
) -> bool:
    day = wide(log.day[window[1] - 1])
    market, evidence = log.market_grades[market_row(log, wide(log.day[window[0]]))], 0.0
    count = rest = rest_alike = 0
    for place in range(*window):
        start, end = _past_of(log, past, place, day)
        hits, theirs = 0, 0.0
        for at in range(start, end):
            if others[past[at, 0], _SHARED] == 1 + past[at, 2]:
                hits += 1
                theirs -= math.log(max(LEAST_CHANCE, market[past[at, 2]]))
        if log.grade[place] == grade and hits and 3 * hits >= 2 * (end - start - 1):
            members[count], count, evidence = log.account[place], count + 1, evidence + theirs
        elif log.earlier[place] == NONE:
            rest, rest_alike = rest + 1, rest_alike + (log.grade[place] == grade)
    evidence -= count * math.log(max(LEAST_CHANCE, market[grade], rest_alike / (rest + 1)))
    found = count >= FEWEST_ACCOUNTS and evidence >= EVIDENCE
    for at in range(count * found):
        caught[members[at]] = min(caught[members[at]], day)
    return found
