"""How close each public score stays to the hidden one, and how well it hides a complaint.

A seller knows every rating but one complaint, which fell on one of 14 days. The engine scores a
twin of the seller for each day. The seller then names the twin that best explains the public
scores, which is the best that anyone can do.
"""

from dataclasses import dataclass, replace

import numpy as np

from repstream.engine.keys import Secret, draw
from repstream.events.records import Records, Source
from repstream.lab.evaluation.probe import DEFAULT, Probe
from repstream.lab.lines import Wording
from repstream.lab.trades import BUYER, NO_DOMAIN, Random, Trades, honest_values, joined, random_for
from repstream.native.compiled import Array, Floats, Ints, kernel, leaf
from repstream.scores import public
from repstream.settings import Settings
from repstream.times import DAY

SUSPECTS = 14
PACES = (0.2, 1.0, 10.0)  # ratings a day
DAYS_BEFORE, DAYS_AFTER = 180, 30
DAYS = DAYS_BEFORE + SUSPECTS + DAYS_AFTER
RULES = {name: rule for name, rule in public.RULES.items() if rule != public.FOLLOW}
_QUALITY = 0.93
_SAME = 1e-13  # scores closer than this differ by rounding alone


@dataclass(frozen=True)
class Secrecy:
    rule: str
    pace: float
    gap: float  # NaN for a rule that does not stay on 0..1
    guess_who: float  # a buyer rated on each of the days, and one of them complained
    guess_when: float  # the complaint is the only rating that the seller cannot date


def secrecy(settings: Settings, pace: float, seed: int, sellers: int, runs: int) -> list[Secrecy]:
    """Each of `sellers` histories is tried with each day, under `runs` sets of draws."""
    random = random_for(seed, f"secrecy {pace}")
    paths = np.stack([twin_paths(settings, _twins(random, pace)) for _ in range(sellers)])
    key, results = Secret(str(seed)).draw_key, []
    for name, rule in RULES.items():
        start = float(public.starting_score(rule, settings.public_start))
        terms = rule, start, float(settings.public_alpha)
        gap, who = _guesses(terms, paths[:, :SUSPECTS].copy(), key, runs)
        _, when = _guesses(terms, paths[:, SUSPECTS:].copy(), key, runs)
        results.append(Secrecy(name, pace, np.nan if name == "accumulation" else gap, who, when))
    return results


def twin_paths(settings: Settings, trades: Trades) -> Floats:
    """By twin and day, from day 1: the hidden score, its denominator, and ratings per day."""
    settings = replace(settings, tick_us=DAY, require_transaction=False)
    wording = Wording(settings.scale, ())
    lines = wording.lines(trades, transactions=False)[1]
    probe = Probe([Records(Source("twins"), lines, range(len(lines)))], settings, [DEFAULT])
    twins, days = probe.sellers(list(map(wording.name, range(2 * SUSPECTS)))), []
    for day in range(1, DAYS + 1):
        probe.close_until((day + 1) * DAY)
        days.append(np.column_stack([probe.guarded_with_weight(twins), probe.counts(twins) / day]))
    return np.stack(days, axis=1)


def honest_history(random: Random, pace: float) -> tuple[Ints, Floats]:
    """The days and values of the ratings that the seller knows of."""
    days = np.append(1, random.randint(1, DAYS + 1, random.poisson(pace * DAYS)))
    return days, honest_values(_QUALITY, random.random_sample(len(days)))


def _twins(random: Random, pace: float) -> Trades:
    """The first 14 twins differ in who complained, and the next 14 in when."""
    days, values = honest_history(random, pace)
    suspects, count = np.arange(SUSPECTS), len(days)
    everyone, suspect_days = np.arange(count + SUSPECTS), DAYS_BEFORE + 1 + suspects
    # On day 0 all the raters trade elsewhere, and so become established.
    parts = [_rated(2 * SUSPECTS, everyone, 0 * everyone, np.ones(len(everyone)))]
    for twin in range(2 * SUSPECTS):
        raters = suspects if twin < SUSPECTS else suspects[[twin - SUSPECTS]]
        parts.append(_rated(twin, everyone[:count], days, values))
        parts.append(
            _rated(twin, count + raters, suspect_days[raters], 1.0 * (raters != twin % SUSPECTS))
        )
    trades = joined(parts)
    return replace(trades, id=np.arange(len(trades)))


def _rated(seller: int, raters: Ints, days: Ints, values: Floats) -> Trades:
    zeros = np.zeros(len(raters), np.int64)
    return Trades(
        id=zeros,
        trade_us=days * DAY,
        rating_us=days * DAY,
        buyer=BUYER + raters,
        seller=zeros + seller,
        value=values,
        price=np.full(len(raters), np.nan),
        domain=zeros + NO_DOMAIN,
        origin=zeros,
        fake=zeros != 0,
    )


_Terms = tuple[int, float, float]  # the rule, where it starts, and `public_alpha`


@leaf
def _move(terms: _Terms, score: float, path: Floats, day: int, paces: float, u: float) -> float:
    rule, _, alpha = terms
    hidden, weight, pace = path[day, 0], path[day, 1], path[day, 2]
    if rule == public.STEP:
        return public.step(score, hidden, weight, u)
    if rule == public.EXACT:
        return float(hidden)
    return public.hiper(rule, score, paces, hidden, pace, alpha, u)


@kernel
def public_path(terms: _Terms, path: Floats, key: Array, seller_key: int) -> Floats:
    """The public score before day 1, and after each day."""
    scores, paces = np.empty(len(path) + 1), 0.0
    scores[0] = terms[1]
    for day in range(len(path)):
        u = draw(key, seller_key, day + 1)
        scores[day + 1] = _move(terms, scores[day], path, day, paces, u)
        paces += path[day, 2]
    return scores


@leaf
def _draw_on(coarse: int, share: float) -> float:
    """A draw about `share` of the way up that picks the coarser grid, or else the finer."""
    high = min(np.floor(share * public.ROUNDING_DRAWS), public.ROUNDING_DRAWS - 1.0)
    return float((high + (1.0 - 2.0**-26 if coarse else 2.0**-26)) / public.ROUNDING_DRAWS)


@leaf
def _chance_of_up(terms: _Terms, path: Floats, day: int, coarse: int) -> float:
    """On one grid a rule has two outcomes at most, the higher for low draws. Find the border."""
    low, high, down = 0.0, 1.0, _move(terms, 0.5, path, day, 1.0, _draw_on(coarse, 1.0))
    for _ in range(24):
        middle = (low + high) / 2
        if _move(terms, 0.5, path, day, 1.0, _draw_on(coarse, middle)) > down:
            low = middle
        else:
            high = middle
    return (low + high) / 2


@leaf
def _likelihood(terms: _Terms, path: Floats, ups: Floats, seen: Floats) -> float:
    likelihood, paces = 1.0, 0.0
    for day in range(len(path)):
        if day >= DAYS_BEFORE:
            finer = public.grid(path[day, 1])[1] if terms[0] == public.STEP else 0.0
            chance, near = 0.0, _SAME * max(1.0, abs(seen[day + 1]))
            for coarse in range(2):
                for down in range(2):
                    outcome = _move(terms, seen[day], path, day, paces, _draw_on(coarse, down))
                    if abs(outcome - seen[day + 1]) <= near:
                        chance += abs(coarse - finer) * abs(down - ups[day, coarse])
            likelihood *= chance
        paces += path[day, 2]
    return likelihood


@leaf
def _hit(terms: _Terms, twins: Floats, ups: Floats, seen: Floats, true_twin: int) -> float:
    """1 if the true twin is the likeliest, shared among equals."""
    truth, equals = _likelihood(terms, twins[true_twin], ups[true_twin], seen), 0
    for twin in range(SUSPECTS):
        likelihood = _likelihood(terms, twins[twin], ups[twin], seen)
        if likelihood > truth:
            return 0.0
        equals += likelihood == truth
    return 1.0 / equals


@kernel
def _guesses(terms: _Terms, paths: Floats, key: Array, runs: int) -> tuple[float, float]:
    """The mean gap to the hidden score, and the share of right guesses."""
    gap, hits, trials, ups = 0.0, 0.0, 0, np.empty((SUSPECTS, DAYS, 2))
    for twins in paths:
        for twin in range(SUSPECTS):
            for day in range(DAYS_BEFORE, DAYS):
                for coarse in range(2):
                    ups[twin, day, coarse] = _chance_of_up(terms, twins[twin], day, coarse)
        for run in range(runs * SUSPECTS):
            twin, trials = run % SUSPECTS, trials + 1
            seen = public_path(terms, twins[twin], key, trials)
            hits += _hit(terms, twins, ups, seen, twin)
            for day in range(DAYS_BEFORE, DAYS):
                gap += abs(seen[day + 1] - twins[twin, day, 0])
    return gap / trials / (DAYS - DAYS_BEFORE), hits / trials
