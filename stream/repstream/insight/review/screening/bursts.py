"""Runs of days in which one kind of account gives a seller one kind of rating, far too often.

A kind is a range of depths and a range of grades. A run may last a day, or be a drip over months.
An account counts once in it.
"""

import math
from typing import NamedTuple

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.structures.index import wide
from repstream.insight.review.screening import odds
from repstream.insight.review.screening.log import (
    ALIKE,
    BURST,
    DEPTHS,
    GRADES,
    NEUTRAL,
    NEVER,
    TOP,
    Log,
    accuse,
    first_from,
    market_row,
)
from repstream.native.compiled import Array, Floats, Ints, inlined, leaf

LONGEST_DAYS, FEWEST_DAYS_OPEN = 90, 14
FEWEST, LEAST_RISE = 5, 2.0
HALF_LIFE_DAYS = 120.0  # of what is usual for a seller

_RANGES = ((0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (0, 2), (0, 4))
# The narrowest come first, so that they take what they explain before a wider one is judged.
_KINDS = np.array([(*depths, *grades) for grades in ALIKE for depths in _RANGES])
_KINDS = _KINDS[np.argsort((_KINDS[:, 1::2] - _KINDS[:, ::2] + 1).prod(axis=1), kind="stable")]
_KINDS_OF = np.zeros((DEPTHS, GRADES), np.int64)  # a bit for each
for _kind, (_shallow, _deep, _low, _high) in enumerate(_KINDS.tolist()):
    _KINDS_OF[_shallow : _deep + 1, _low : _high + 1] |= 1 << _kind

_MARKET_DEPTHS, _MARKET_GRADES = 10.0, 5.0  # the marketplace's shares count as so many ratings
_MOST_LIFT, _MOST_AGEING = 3.0, 2.0  # bounds on what the marketplace excuses, since fakes move it
_SLOTS = 128
_STANDING, _EXPLAINED = 0, -1  # or 1 + the kind whose run a rating is in
_COUNT, _DAILY, _PEAK = range(3)


class _Seller(NamedTuple):
    """One seller at a time. Their latest days with ratings lie in a circle of slots.

    A *standing* rating is one that nothing has explained. Only those make up what is usual.
    """

    days: Ints
    kinds: Floats  # by kind and slot: its count, its usual count, and the peak of runs from there
    standing: Array  # by slot, depth and grade
    rates: Floats  # by slot: what was usual before that day
    shares: Floats  # the same, of the depths and then the grades
    sums: Floats  # and the fading counts behind those
    slots: Array  # these two by place
    states: Array


def find(log: Log, sellers: Ints) -> None:
    """After the other rules: what they have found is left out from the day that they found it."""
    found, size = np.flatnonzero(log.found != NEVER), len(log.day)
    seller = _Seller(
        np.zeros(_SLOTS, np.int64),
        np.zeros((len(_KINDS), _SLOTS, 3)),
        np.zeros((_SLOTS, DEPTHS, GRADES), np.int32),
        np.zeros(_SLOTS),
        np.zeros((_SLOTS, DEPTHS + GRADES)),
        np.zeros(DEPTHS + GRADES),
        np.zeros(size, np.uint8),
        np.where(log.earlier == NONE, np.int8(_STANDING), np.int8(_EXPLAINED)),
    )
    found = found[np.lexsort((log.found[found], log.seller[found]))]
    _find(log, seller, sellers, found, log.seller[found])


@leaf
def _find(log: Log, seller: _Seller, sellers: Ints, found: Ints, whose: Array) -> None:
    for number in sellers:
        first, last = log.bounds[number], log.bounds[number + 1]
        if last - first > FEWEST:
            start = first_from(whose, 0, len(whose), number)
            end = first_from(whose, start, len(whose), number + 1)
            _search(log, seller, first, last, found[start:end])


@leaf
def _search(log: Log, seller: _Seller, first: int, last: int, found: Ints) -> None:
    for at in range(len(seller.sums)):
        seller.sums[at] = 0.0
    start, today, taken = first, 0, 0
    while start < last:
        day, slot, end, touched = wide(log.day[start]), today % _SLOTS, start, 0
        age = day - log.day[first]
        _begin(log, seller, slot, day, age, day - log.day[max(first, start - 1)])
        while end < last and log.day[end] == day:
            if seller.states[end] == _STANDING:
                judged = age >= FEWEST_DAYS_OPEN and not log.cleared[end]
                among = _KINDS_OF[log.depth[end], log.grade[end]] * judged
                seller.slots[end], touched = slot, touched | among
                _count(log, seller, end, day, among, 1)
            end += 1
        while taken < len(found) and log.found[found[taken]] <= day:
            _explain(log, seller, found[taken], day, _EXPLAINED)
            taken += 1
        for kind in range(len(_KINDS)):
            if touched >> kind & 1 and seller.kinds[kind, slot, _COUNT] > 0:
                since = _sharpest(seller, kind, today)
                if since != NONE:
                    _judge(log, seller, kind, (since, today), (first, end))
        start, today = end, today + 1


@inlined
def _sum(values: Array, low: int, high: int) -> float:
    total = 0.0
    for at in range(low, high + 1):
        total += values[at]
    return total


@inlined
def _begin(log: Log, seller: _Seller, slot: int, day: int, age: int, idle_days: int) -> None:
    fading, row = 0.5 ** (idle_days / HALF_LIFE_DAYS), market_row(log, day)
    for at in range(len(seller.sums)):
        seller.sums[at] *= fading
    total = _sum(seller.sums, 0, DEPTHS - 1)
    days = HALF_LIFE_DAYS / math.log(2) * (1 - 0.5 ** (max(age, 1) / HALF_LIFE_DAYS))
    seller.days[slot], seller.rates[slot] = day, (total + 1) / days
    for depth in range(DEPTHS):
        count = seller.sums[depth] + _MARKET_DEPTHS * log.market_depths[row, depth]
        seller.shares[slot, depth] = count / (total + _MARKET_DEPTHS)
        for grade in range(GRADES):
            seller.standing[slot, depth, grade] = 0
    for grade in range(GRADES):
        count = seller.sums[DEPTHS + grade] + _MARKET_GRADES * log.market_grades[row, grade]
        seller.shares[slot, DEPTHS + grade] = count / (total + _MARKET_GRADES)
    for kind in range(len(_KINDS)):
        seller.kinds[kind, slot, _COUNT] = 0.0


@inlined
def _count(log: Log, seller: _Seller, place: int, day: int, among: int, step: int) -> None:
    depth, grade, ago = log.depth[place], log.grade[place], day - log.day[place]
    weight = step * 0.5 ** (ago / HALF_LIFE_DAYS) if ago else float(step)
    seller.sums[depth] += weight
    seller.sums[DEPTHS + grade] += weight
    if ago < LONGEST_DAYS:
        seller.standing[seller.slots[place], depth, grade] += step
        for kind in range(len(_KINDS)):
            if among >> kind & 1:
                seller.kinds[kind, seller.slots[place], _COUNT] += step


@leaf
def _explain(log: Log, seller: _Seller, place: int, day: int, state: int) -> None:
    """A rating of a run stays evidence for that run's kind, and for no other."""
    if seller.states[place] == _STANDING and not log.cleared[place]:
        own = 1 << state - 1 if state != _EXPLAINED else 0
        _count(log, seller, place, day, _KINDS_OF[log.depth[place], log.grade[place]] & ~own, -1)
        seller.states[place] = state


@inlined
def _shares(seller: _Seller, kind: int, slot: int) -> tuple[float, float]:
    shares = seller.shares[slot]
    return (
        _sum(shares, _KINDS[kind, 0], _KINDS[kind, 1]),
        _sum(shares, DEPTHS + _KINDS[kind, 2], DEPTHS + _KINDS[kind, 3]),
    )


@inlined
def _sharpest(seller: _Seller, kind: int, today: int) -> int:
    """The start of the run up to today that is most out of line, or NONE.

    It must be more so than it ever was, or a straggler would be taken for part of an old run.
    """
    daily, days, slot = seller.kinds[kind], seller.days, today % _SLOTS
    depth, grade = _shares(seller, kind, slot)
    daily[slot, _DAILY], daily[slot, _PEAK] = seller.rates[slot] * depth * grade, 0.0
    best, most, count = wide(NONE), odds.EVIDENCE, 0.0  # drift can only lower the evidence
    for since in range(today, -1, -1):
        slot = since % _SLOTS
        length = days[today % _SLOTS] - days[slot] + 1
        if length > LONGEST_DAYS:
            break
        if daily[slot, _COUNT] > 0:
            count, expected = count + daily[slot, _COUNT], length * daily[slot, _DAILY]
            if count >= max(FEWEST, LEAST_RISE * expected):
                excess = count * math.log(count / expected) - count + expected
                if excess > max(most, daily[slot, _PEAK]):
                    best, most = since, excess
                daily[slot, _PEAK] = max(daily[slot, _PEAK], excess)
    return best


@inlined
def _margins(table: Array, kind: int) -> tuple[float, float, float, float, float]:
    """Of counts by depth and grade: all, the kind's depths, its grades, both, and milder ones."""
    total = deep = graded = both = mild = 0.0
    for depth in range(DEPTHS):
        for grade in range(GRADES):
            count, of_depth = table[depth, grade], _KINDS[kind, 0] <= depth <= _KINDS[kind, 1]
            of_grade = _KINDS[kind, 2] <= grade <= _KINDS[kind, 3]
            total, deep, graded = total + count, deep + count * of_depth, graded + count * of_grade
            both += count * (of_depth and of_grade)
            mild += count * (_KINDS[kind, 3] < grade <= NEUTRAL)
    return total, deep, graded, both, mild


@leaf
def _run(seller: _Seller, kind: int, since: int, today: int) -> odds.Run:
    count = rest = same_depth = same_grade = milder = 0
    for number in range(since, today + 1):
        total, deep, graded, both, mild = _margins(seller.standing[number % _SLOTS], kind)
        count += max(0, int(seller.kinds[kind, number % _SLOTS, _COUNT]))
        rest, milder = rest + int(total - both), milder + int(mild)
        same_depth, same_grade = same_depth + int(deep - both), same_grade + int(graded - both)
    days, ranges = seller.days[today % _SLOTS] - seller.days[since % _SLOTS] + 1, _KINDS[kind]
    shape = ranges[3] < NEUTRAL, ranges[0] > 0, ranges[0] < ranges[1], ranges[2] < ranges[3]
    return odds.Run(days, count, rest, same_depth, same_grade, milder, *shape)


@leaf
def _usual(log: Log, seller: _Seller, kind: int, slot: int, today: int, size: int) -> odds.Usual:
    market = log.market_counts[market_row(log, seller.days[slot])]
    total, deep, graded, both, _ = _margins(market, kind)
    lift = min(_MOST_LIFT, max(1.0, both * total / (deep * graded)))
    grades, mean = seller.shares[slot, DEPTHS:], 0.0
    for each in range(GRADES):
        mean += grades[each] * each / TOP
    depth, grade = _shares(seller, kind, slot)
    # A marketplace's accounts grow older together, and a seller's past lags behind that.
    if _KINDS[kind, 0] > 0:
        lately = _sum(log.market_depths[market_row(log, today)], _KINDS[kind, 0], _KINDS[kind, 1])
        depth = max(depth, min(lately, _MOST_AGEING * depth))
    mild = _sum(grades, _KINDS[kind, 3] + 1, NEUTRAL)
    return odds.Usual(seller.rates[slot], depth, grade, mild, mean, lift, size)


@leaf
def _judge(
    log: Log, seller: _Seller, kind: int, run: tuple[int, int], places: tuple[int, int]
) -> None:
    slot, day = run[0] % _SLOTS, seller.days[run[1] % _SLOTS]
    usual = _usual(log, seller, kind, slot, day, places[1] - places[0])
    verdict = odds.verdict(_run(seller, kind, *run), usual)
    if verdict == odds.HONEST:
        return
    for place in range(first_from(log.day, *places, seller.days[slot]), places[1]):
        if _KINDS_OF[log.depth[place], log.grade[place]] >> kind & 1:
            _explain(log, seller, place, day, 1 + kind)
            if verdict == odds.FAKE and seller.states[place] == 1 + kind:
                accuse(log, place, day, BURST)
