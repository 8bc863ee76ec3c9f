"""The seller's guess under `public=follow` and `hidden=earned`, with score and stars in view.

The twins are those of `secrecy`, but raters differ in credit, and the seller knows how much each
has. The seller is also told of every redraw, even one that changes no digit.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from repstream.engine.keys import Secret, draw
from repstream.lab.attackers.ratings import DAY_S, Ratings, end_us_of, name_of
from repstream.lab.evaluation.probe import EARNED
from repstream.lab.evaluation.resistance import in_groups, probe_of
from repstream.lab.evaluation.secrecy import DAYS, DAYS_BEFORE, SUSPECTS, Secrecy, honest_history
from repstream.lab.trades import Random, random_for
from repstream.native.compiled import Array, Floats, kernel, leaf
from repstream.scores import public
from repstream.settings import Settings

SCORE, WEIGHT, STARS, RATINGS = range(4)  # the columns of a hidden path
SEEN_SCORE, SEEN_STARS, REDRAWN_AT = range(3)  # and of a public one

_TWINS = 2 * SUSPECTS
_FIRST_TIMERS, _MOST_TRADES = 0.4, 8  # a rater's earlier trades are geometric, up to a full stake
_READ_TO = 1e-7


def follow_secrecy(settings: Settings, pace: float, seed: int, sellers: int, runs: int) -> Secrecy:
    """As `secrecy`, for the one rule."""
    random = random_for(seed, f"follow {pace}")
    logs: Iterator[Ratings] = (twins(random, pace) for _ in range(sellers))
    paths = np.concatenate([twin_paths(settings, group) for group in in_groups(logs)])
    key = Secret(str(seed)).draw_key
    gap, who = _guesses(paths[:, :SUSPECTS].copy(), key, runs)
    _, when = _guesses(paths[:, SUSPECTS:].copy(), key, runs)
    return Secrecy("follow", pace, gap, who, when)


def twins(random: Random, pace: float) -> Ratings:
    """Sellers 0 to 13 differ in who complained, and 14 to 27 in when. None shares a rater."""
    days, values = honest_history(random, pace)
    suspects, count = np.arange(SUSPECTS), len(days)
    trades = np.minimum(random.geometric(_FIRST_TIMERS, count + SUSPECTS) - 1, _MOST_TRADES)
    columns, next_user = [], _TWINS + _MOST_TRADES
    for twin in range(_TWINS):
        who = suspects if twin < SUSPECTS else suspects[[twin - SUSPECTS]]
        past = trades if twin < SUSPECTS else trades[: count + 1]
        raters = next_user + np.arange(len(past))
        next_user += len(past)
        rated = np.append(values, who != twin % SUSPECTS), np.append(days, DAYS_BEFORE + 1 + who)
        columns.append(np.broadcast_arrays(raters, twin, *rated))
        # On day 0 they earn their credit, at shops that are not looked at.
        rater, shop = np.nonzero(past[:, None] > np.arange(_MOST_TRADES))
        columns.append(np.broadcast_arrays(raters[rater], _TWINS + shop, 1.0, 0))
    rater, seller, value, day = map(np.concatenate, zip(*columns, strict=True))
    return Ratings(rater, seller, value, day * DAY_S, np.ones(len(day)))


def twin_paths(settings: Settings, logs: Sequence[Ratings]) -> Floats:
    """By log, twin and day from day 1: SCORE, WEIGHT, STARS and RATINGS."""
    probe, first_users = probe_of(logs, settings, [EARNED])
    numbers = (first_users[:, None] + np.arange(_TWINS)).ravel().tolist()
    sellers, days = probe.sellers(list(map(name_of, numbers))), []
    for day in range(1, DAYS + 1):
        probe.close_until(end_us_of(day))
        days.append(np.column_stack([probe.earned_with_weight(sellers), probe.counts(sellers)]))
    return np.stack(days, axis=1).reshape(len(logs), _TWINS, DAYS, -1)


@leaf
def _redraw_chance(path: Floats, seen: Floats, day: int) -> float:
    if day == 0:
        return 1.0
    hidden, last = path[day], seen[day - 1]
    gap = max(abs(hidden[SCORE] - last[SEEN_SCORE]), abs(hidden[STARS] - last[SEEN_STARS]))
    changes = int(hidden[RATINGS] - path[int(last[REDRAWN_AT]), RATINGS])
    return public.redraw_chance(gap, hidden[WEIGHT], changes)


@kernel
def public_path(path: Floats, key: Array, seller_key: int, first_tick: int) -> Floats:
    """By day: SEEN_SCORE, SEEN_STARS, and the day of the latest redraw."""
    seen = np.empty((len(path), 3))
    for day in range(len(path)):
        tick, weight = first_tick + day, path[day, WEIGHT]
        if draw(key, seller_key, tick) < _redraw_chance(path, seen, day):
            first, second = draw(key, seller_key ^ 1, tick), draw(key, seller_key ^ 2, tick)
            seen[day, SEEN_SCORE] = public.redraw(path[day, SCORE], weight, first)
            seen[day, SEEN_STARS] = public.redraw(path[day, STARS], weight, second)
            seen[day, REDRAWN_AT] = day
        else:
            for column in range(3):
                seen[day, column] = seen[day - 1, column]
    return seen


@leaf
def _chance_below(hidden: float, weight: float, bound: float) -> float:
    """A higher draw never gives a lower score, so the border can be searched for."""
    low, high = 0.0, 1.0
    for _ in range(44):
        middle = (low + high) / 2
        if public.redraw(hidden, weight, middle) < bound:
            low = middle
        else:
            high = middle
    return low


@leaf
def _chance_of(hidden: float, weight: float, shown: float) -> float:
    above = _chance_below(hidden, weight, shown + _READ_TO)
    return above - _chance_below(hidden, weight, shown - _READ_TO)


@leaf
def _log_likelihood(path: Floats, seen: Floats) -> float:
    total = 0.0
    for day in range(DAYS_BEFORE, len(path)):
        chance, weight = _redraw_chance(path, seen, day), path[day, WEIGHT]
        if seen[day, REDRAWN_AT] == day:
            chance *= _chance_of(path[day, SCORE], weight, seen[day, SEEN_SCORE])
            total += np.log(chance * _chance_of(path[day, STARS], weight, seen[day, SEEN_STARS]))
        else:
            total += np.log(1.0 - chance)
    return total


@leaf
def _hit(paths: Floats, seen: Floats, true_twin: int) -> float:
    """1 if the true twin is the likeliest, shared among equals."""
    truth, equals = _log_likelihood(paths[true_twin], seen), 0
    for path in paths:
        likelihood = _log_likelihood(path, seen)
        if likelihood > truth:
            return 0.0
        equals += likelihood == truth
    return 1.0 / equals


@kernel
def _guesses(paths: Floats, key: Array, runs: int) -> tuple[float, float]:
    """The mean gap to the hidden score, and the share of right guesses."""
    gap, hits, trials = 0.0, 0.0, 0
    for history in paths:
        for run in range(runs * SUSPECTS):
            twin, trials = run % SUSPECTS, trials + 1
            seen = public_path(history[twin], key, 4 * trials, 1)
            hits += _hit(history, seen, twin)
            for day in range(DAYS_BEFORE, DAYS):
                gap += abs(seen[day, SEEN_SCORE] - history[twin, day, SCORE])
    return gap / trials / (DAYS - DAYS_BEFORE), hits / trials
