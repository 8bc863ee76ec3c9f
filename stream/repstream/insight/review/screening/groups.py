"""One account, or the accounts on one network, rating a seller alike again and again."""

import numpy as np

from repstream.engine.alerts import signs
from repstream.engine.layout import NONE
from repstream.engine.structures.index import first_places, mix, wide
from repstream.insight.review.screening.log import (
    ALIKE,
    GRADES,
    NETWORK,
    NEUTRAL,
    NEVER,
    REPEATS,
    WINDOW_DAYS,
    Log,
    accuse,
    first_from,
    grouped,
    market_row,
    surprise,
)
from repstream.native.compiled import Array, Ints, Keys, inlined, kernel, leaf

MANY_REPEATS = 20
NETWORK_RISE, VARIED_NETWORKS = 3.0, 10
EVIDENCE = 6.0  # a log-likelihood ratio
_MARKET_RATINGS = 5.0  # the marketplace's shares count as so many of the seller's own ratings


def find(log: Log) -> None:
    repeated = np.flatnonzero(log.earlier != NONE)
    repeated = np.union1d(repeated, log.earlier[repeated])
    deals = first_places(_paired(log.account[repeated], log.deal[repeated]))
    repeated = repeated[deals == np.arange(len(repeated))]  # eight products can be one order
    accounts = _large(log, repeated, log.account[repeated].astype(np.int64), signs.FLOOD_IN_DAY)
    located = np.flatnonzero((log.network != 0) & (log.earlier == NONE))
    networks = _large(log, located, log.network[located], signs.CROWD_RATERS)
    if len(accounts[0]) or len(networks[0]):
        sums = _running_sums(log)
        _search(log, sums, *accounts, REPEATS)
        _search(log, sums, *networks, NETWORK)


@leaf
def follow(log: Log) -> None:
    """What an account adds to a rating that was found, on the same side, is found too."""
    for place in range(len(log.earlier)):
        earlier = log.earlier[place]
        if earlier != NONE and log.found[earlier] != NEVER:
            accuse(log, place, max(log.found[earlier], log.day[place]), log.reason[earlier])


def _large(log: Log, places: Ints, keys: Keys, fewest: int) -> tuple[Ints, Ints, Ints]:
    """The places that share a seller and a key with enough others, by group, and the bounds.

    Last come the places at which a seller first met a key.
    """
    firsts = first_places(_paired(log.seller[places], keys))
    kept = np.bincount(firsts)[firsts] >= fewest
    order, bounds = grouped(firsts[kept].astype(np.int32))
    return places[kept][order], np.unique(bounds), places[firsts == np.arange(len(firsts))]


@kernel
def _paired(numbers: Array, keys: Keys) -> Keys:
    pairs = np.empty(len(keys), np.int64)
    for at in range(len(keys)):
        pairs[at] = mix(wide(numbers[at]), keys[at])
    return pairs


@kernel
def _running_sums(log: Log) -> Array:
    """Before each place: the accounts that gave each grade."""
    sums = np.zeros((len(log.day) + 1, GRADES), np.int32)
    for place in range(len(log.day)):
        for grade in range(GRADES):
            sums[place + 1, grade] = sums[place, grade]
        sums[place + 1, log.grade[place]] += log.earlier[place] == NONE
    return sums


@inlined
def _between(sums: Array, start: int, end: int, low: int, high: int) -> int:
    count = 0
    for grade in range(low, high + 1):
        count += sums[end, grade] - sums[start, grade]
    return count


@kernel
def _search(log: Log, sums: Array, places: Ints, bounds: Ints, met: Ints, reason: int) -> None:
    days, own = np.empty(len(places), np.int32), np.zeros((len(places) + 1, GRADES), np.int32)
    for at in range(len(places)):
        days[at] = log.day[places[at]]
        for grade in range(GRADES):
            own[at + 1, grade] = own[at, grade] + (grade == log.grade[places[at]])
    for group in range(len(bounds) - 1):
        for alike in range(len(ALIKE)):
            stretch = bounds[group], bounds[group + 1]
            _search_group(log, sums, places, days, own, met, stretch, alike, reason)


@leaf
def _search_group(
    log: Log,
    sums: Array,
    places: Ints,
    days: Array,
    own: Array,
    met: Ints,
    stretch: tuple[int, int],
    alike: int,
    reason: int,
) -> None:
    (first, end), low, high = stretch, ALIKE[alike, 0], ALIKE[alike, 1]
    opened, told = log.bounds[log.seller[places[first]]], first
    for at in range(first, end):
        place, day = places[at], wide(days[at])
        if log.cleared[place]:  # a person has vouched for this group
            return
        if not low <= log.grade[place] <= high:
            continue
        start = first_from(days, first, at, day - WINDOW_DAYS + 1)
        count, size, began = _between(own, start, at + 1, low, high), at + 1 - start, places[start]
        market = 0.0
        for grade in range(low, high + 1):
            market += _MARKET_RATINGS * log.market_grades[market_row(log, day), grade]
        before = _between(sums, opened, began, 0, GRADES - 1)
        chance = (_between(sums, opened, began, low, high) + market) / (before + _MARKET_RATINGS)
        if reason == REPEATS:
            month = first_from(days, start, at, day - signs.RECENT_DAYS + 1)
            today = first_from(days, month, at, day)
            stands_out = (
                count >= MANY_REPEATS
                or _between(own, month, at + 1, low, high) >= signs.FLOOD_IN_MONTH
                or _between(own, today, at + 1, low, high) >= signs.FLOOD_IN_DAY
            )
        else:
            # Where origins are few they name apps or gateways, and sharing one says little.
            varied = first_from(met, 0, len(met), place + 1) - first_from(met, 0, len(met), opened)
            around = _between(sums, began, place + 1, 0, GRADES - 1)
            stands_out = (
                count >= max(signs.CROWD_RATERS, around / signs.CROWD_ONE_IN)
                and size * before >= NETWORK_RISE * (start - first) * around
                and varied > VARIED_NETWORKS
            )
            if high < NEUTRAL:  # a scam's victims may share a network, but then others complain too
                others = _between(sums, began, place + 1, low, high) - count + market
                chance = max(chance, others / (around - size + _MARKET_RATINGS))
        if stands_out and surprise(count, size, chance) >= EVIDENCE:
            for each in range(max(start, told), at + 1):
                if low <= log.grade[places[each]] <= high:
                    accuse(log, places[each], day, reason)
            told = at + 1
