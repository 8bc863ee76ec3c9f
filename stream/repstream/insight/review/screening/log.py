"""Ratings as the rules read them: by seller and time, with each account's past beside them."""

import math
from typing import NamedTuple

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.structures.index import first_places
from repstream.native.compiled import Array, Bools, Floats, Ints, Keys, inlined, kernel
from repstream.times import DAY

REASONS = ("repeats", "network", "ring", "burst")
REPEATS, NETWORK, RING, BURST = range(4)
NEVER = 2**31 - 1
WINDOW_DAYS = 60

BOTTOM, NEGATIVE, NEUTRAL, POSITIVE, TOP = range(5)  # a rating's grade
GRADES = 5
# The ranges of grades that count as rating alike. Fakes pay best at an end of the scale.
ALIKE = np.array([(BOTTOM, BOTTOM), (TOP, TOP), (BOTTOM, NEGATIVE), (POSITIVE, TOP)])
# An account's depth, by how many other sellers it has dealt with: 0, 1, 2, to 4, to 8, or more.
DEPTH_OF = np.array([0, 1, 2, 3, 3, 4, 4, 4, 4, 5], np.int8)
DEPTHS = 6

_MARKET_HALF_LIFE_DAYS = 30.0


class Ratings(NamedTuple):
    """Any whole numbers will do as keys."""

    account: Keys
    seller: Keys
    time_us: Ints
    value: Floats  # on 0..1
    network: Keys  # 0 where none is known
    deal: Keys  # an account's ratings of one transaction share it
    cleared: Bools  # by a person: it is honest


class Purchases(NamedTuple):
    account: Keys
    seller: Keys
    time_us: Ints


class Findings(NamedTuple):
    row: Ints
    day: Ints  # at whose end the evidence was strong
    reason: Array  # a place in REASONS


class Log(NamedTuple):
    """Columns in order of seller and time. Accounts and sellers are numbered from 0."""

    bounds: Ints  # of each seller's places
    account: Array
    seller: Array
    day: Array
    grade: Array
    depth: Array  # at the end of that day
    network: Keys
    deal: Keys
    cleared: Bools
    earlier: Array  # the account's last rating of this seller and side in the window, or NONE
    account_bounds: Ints
    by_account: Array  # the places that have no `earlier`, by account and time
    market_days: Array
    market_grades: Floats  # for each of those days: everyone's recent shares, before it
    market_depths: Floats
    market_counts: Floats  # and all earlier ratings, by depth and grade
    found: Array  # the day, or NEVER
    reason: Array


def arranged(ratings: Ratings, purchases: Purchases | None) -> tuple[Log, Ints]:
    """Also gives the row of each place."""
    size = len(ratings.account)
    dealings = zip(ratings[:3], purchases or (each[:0] for each in ratings[:3]), strict=True)
    account, seller, time_us = (np.concatenate(each, dtype=np.int64) for each in dealings)
    order = np.argsort(time_us, kind="stable")
    account, seller = (_numbered(first_places(keys[order])) for keys in (account, seller))
    day = (time_us[order] // DAY).astype(np.int32)
    depth, rated = _depths(account, seller, day), order < size
    columns = account[rated], seller[rated], day[rated], _grades(ratings.value)[order[rated]]
    return _log(ratings, order[rated], (*columns, depth[rated]))


def _grades(value: Floats) -> Array:
    return np.asarray((value > 0) * 1 + (value >= 0.5) + (value > 0.5) + (value >= 1), np.int8)


def _log(ratings: Ratings, order: Ints, by_time: tuple[Array, ...]) -> tuple[Log, Ints]:
    """`order` has the rows of these columns."""
    account, seller, day, grade, depth = by_time
    by_seller, bounds = grouped(seller)
    rows, places = order[by_seller], np.empty(len(order), np.int32)
    places[by_seller] = np.arange(len(order), dtype=np.int32)
    columns = [each[by_seller] for each in by_time]
    earlier = _earlier(*columns[:4])
    first = np.flatnonzero(earlier[places] == NONE)
    by_account, account_bounds = grouped(account[first])
    log = Log._make(
        (
            bounds,
            *columns,
            *(np.asarray(each, np.int64)[rows] for each in (ratings.network, ratings.deal)),
            ratings.cleared[rows],
            earlier,
            account_bounds,
            places[first[by_account]],
            *_market(day[first], grade[first], depth[first]),
            np.full(len(rows), NEVER, np.int32),
            np.zeros(len(rows), np.int8),
        )
    )
    return log, rows


@inlined
def accuse(log: Log, place: int, day: int, reason: int) -> None:
    if day < log.found[place] and not log.cleared[place]:
        log.found[place], log.reason[place] = day, reason


@inlined
def surprise(hits: float, tries: float, chance: float) -> float:
    """How much likelier so many hits are at their own rate, as a logarithm. 0 if they are few."""
    if hits <= tries * chance:
        return 0.0
    misses = tries - hits
    missed = misses * math.log(misses / (tries * (1 - chance))) if misses else 0.0
    return hits * math.log(hits / (tries * chance)) + missed


@inlined
def first_from(values: Array, start: int, end: int, least: int) -> int:
    """The first place in this sorted stretch that has at least that value."""
    while start < end:
        middle = (start + end) // 2
        start, end = (middle + 1, end) if values[middle] < least else (start, middle)
    return start


@inlined
def market_row(log: Log, day: int) -> int:
    return min(first_from(log.market_days, 0, len(log.market_days), day), len(log.market_days) - 1)


@kernel
def grouped(numbers: Array) -> tuple[Ints, Ints]:
    """A stable order by number, and each number's bounds in it."""
    most = 0
    for number in numbers:
        most = max(most, number + 1)
    bounds, order = np.zeros(most + 2, np.int64), np.empty(len(numbers), np.int64)
    for number in numbers:
        bounds[number + 2] += 1
    for number in range(most):
        bounds[number + 2] += bounds[number + 1]
    for at in range(len(numbers)):
        order[bounds[numbers[at] + 1]] = at
        bounds[numbers[at] + 1] += 1
    return order, bounds[:-1]


def _numbered(firsts: Ints) -> Array:
    return np.asarray(np.cumsum(firsts == np.arange(len(firsts)), dtype=np.int32)[firsts] - 1)


@kernel
def _depths(account: Array, seller: Array, day: Array) -> Array:
    order, bounds = grouped(account)
    depth, met_by = np.empty(len(order), np.int8), np.zeros(len(order), np.int32)
    for who in range(len(bounds) - 1):
        start, sellers = bounds[who], 0
        for at in range(bounds[who], bounds[who + 1]):
            sellers += met_by[seller[order[at]]] != who + 1
            met_by[seller[order[at]]] = who + 1
            if at + 1 == bounds[who + 1] or day[order[at + 1]] != day[order[at]]:
                for each in range(start, at + 1):
                    depth[order[each]] = DEPTH_OF[min(sellers, len(DEPTH_OF)) - 1]
                start = at + 1
    return depth


@kernel
def _earlier(account: Array, seller: Array, day: Array, grade: Array) -> Array:
    most = 0
    for who in account:
        most = max(most, who + 1)
    earlier, latest = np.empty(len(account), np.int32), np.zeros((most, 3), np.int32)
    for place in range(len(account)):
        side = (grade[place] > NEGATIVE) + (grade[place] > NEUTRAL)
        last = latest[account[place], side] - 1
        near = last != NONE and seller[last] == seller[place]
        earlier[place] = last if near and day[place] - day[last] < WINDOW_DAYS else NONE
        latest[account[place], side] = place + 1
    return earlier


@kernel
def _market(day: Array, grade: Array, depth: Array) -> tuple[Array, Floats, Floats, Floats]:
    count = 0
    for at in range(len(day)):
        count += at == 0 or day[at] != day[at - 1]
    days, row = np.empty(count, np.int32), 0
    shares = np.empty((count, GRADES)), np.empty((count, DEPTHS))
    sums, total = (np.zeros(GRADES), np.zeros(DEPTHS)), 0.0
    counts = np.ones((count + 1, DEPTHS, GRADES))
    for at in range(len(day)):
        if at == 0 or day[at] != day[at - 1]:
            for each in range(DEPTHS * GRADES):
                cell = each // GRADES, each % GRADES
                counts[row + 1][cell] = counts[row][cell]
            fading = 0.5 ** ((day[at] - day[max(at - 1, 0)]) / _MARKET_HALF_LIFE_DAYS)
            for part in range(2):
                for kind in range(len(sums[part])):
                    shares[part][row, kind] = (sums[part][kind] + 1) / (total + len(sums[part]))
                    sums[part][kind] *= fading
            days[row], row, total = day[at], row + 1, total * fading
        sums[0][grade[at]] += 1
        sums[1][depth[at]] += 1
        counts[row, depth[at], grade[at]] += 1
        total += 1
    return days, shares[0], shares[1], counts[:-1]
