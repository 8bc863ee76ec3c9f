"""The earned score: raters pay for weight with credit from trading. docs/scores.md has the formula.

As in `guarded`, the state holds the latest day's offers apart, because the share of them that
counts depends on the whole of that day.
"""

import numpy as np

from repstream.native.compiled import Row, leaf
from repstream.scores.guarded import FADE_FLOOR, PRIOR, PRIOR_WEIGHT, RECENT_HALF_LIFE_DAYS

CREDIT_PER_WEIGHT = 4.0

_BY_SIDE = (np.float64, (3,))
STATE = np.dtype(
    [
        ("days", np.int32),  # since the first offer, both ends counted; 0 before it
        ("day", np.int32),  # of the latest offer
        ("weight", np.float64),  # of earlier days, faded up to `day`
        ("satisfied", np.float64),  # the same, times x
        ("stars", np.float64),  # their mean value; a running mean keeps equal values exact
        ("granted", *_BY_SIDE),  # recent weight of earlier days
        ("ever", *_BY_SIDE),  # all offers
        ("offered", *_BY_SIDE),  # recent offers
        ("today", *_BY_SIDE),  # the offers of `day`
        ("today_stars", *_BY_SIDE),  # their mean value
        ("day_weight", np.float64),  # these three are `sums`, kept for readers
        ("day_satisfied", np.float64),
        ("day_stars", np.float64),
    ]
)


@leaf
def extra_stake(purse: float, full_stake: float) -> float:
    """What a rating stakes beyond the one credit that its own trade brings."""
    return min(purse, full_stake - 1.0)


@leaf
def offer(trust: float, repeat: float, extra: float, paid_repeat: float) -> float:
    """`repeat` grows if an earlier rating is taken out, but savings buy only what was paid for."""
    return trust * (repeat + min(repeat, paid_repeat) * extra) / CREDIT_PER_WEIGHT


@leaf
def earnings(trust: float, repeat: float, extra: float, side: int, last_score: float) -> float:
    """What a rating adds to its rater's savings. Disagreeing at a high stake takes from them."""
    return trust * repeat * (1.0 - (1.0 + extra) * abs(side / 2 - last_score))


@leaf
def fade(weight: float, days: int, half_life_days: float) -> float:
    """What a seller's weights are multiplied by as `days` pass."""
    if weight <= FADE_FLOOR or days <= 0:
        return 1.0
    return float(max(0.5 ** (days / half_life_days), FADE_FLOOR / weight))


@leaf
def _usual_share(state: Row) -> float:
    """The share of all offers that would be recent at a steady rate."""
    decay = 0.5 ** (1.0 / RECENT_HALF_LIFE_DAYS)
    return float((1.0 - 0.5 ** (state.days / RECENT_HALF_LIFE_DAYS)) / (1.0 - decay) / state.days)


@leaf
def grant(state: Row, side: int) -> float:
    """How much of one side's offers on the latest day counts."""
    if state.today[side] == 0.0:
        return 0.0
    share = _usual_share(state)
    usual = state.ever[side] * share
    others = state.offered[(side + 1) % 3] + state.offered[(side + 2) % 3]
    left = (state.ever[0] + state.ever[1] + state.ever[2]) * share - others
    room = max(usual + np.sqrt(usual), left)
    return float(min(state.today[side], max(0.0, room - state.granted[side])))


@leaf
def _sums(state: Row, grants: tuple[float, float, float]) -> tuple[float, float, float]:
    weight, satisfied, stars = state.weight, state.satisfied, state.stars
    for side in range(3):
        if grants[side] > 0.0:
            weight += grants[side]
            satisfied += grants[side] * side / 2
            stars += (state.today_stars[side] - stars) * (grants[side] / weight)
    return weight, satisfied, stars


@leaf
def sum_up(state: Row) -> None:
    """Work out the sums as they stand at the end of the latest day."""
    grants = grant(state, 0), grant(state, 1), grant(state, 2)
    state.day_weight, state.day_satisfied, state.day_stars = _sums(state, grants)


@leaf
def add_offer(
    state: Row, day: int, side: int, amount: float, value: float, half_life_days: float
) -> None:
    if amount == 0.0:
        return
    if state.days == 0:
        state.days, state.day = 1, day
    elif day > state.day:
        _start_day(state, day, half_life_days)
    state.ever[side] += amount
    state.offered[side] += amount
    state.today[side] += amount
    state.today_stars[side] += (value - state.today_stars[side]) * (amount / state.today[side])


@leaf
def _start_day(state: Row, day: int, half_life_days: float) -> None:
    gap, grants = day - state.day, (grant(state, 0), grant(state, 1), grant(state, 2))
    weight, satisfied, state.stars = _sums(state, grants)
    faded = fade(weight, gap, half_life_days)
    state.weight, state.satisfied = weight * faded, satisfied * faded
    decay = 0.5 ** (gap / RECENT_HALF_LIFE_DAYS)
    for side in range(3):
        state.granted[side] = (state.granted[side] + grants[side]) * decay
        state.offered[side] *= decay
        state.today[side] = state.today_stars[side] = 0.0
    state.days += gap
    state.day = day


@leaf
def score(state: Row, today: int, half_life_days: float) -> tuple[float, float]:
    """The score and its denominator, from a state that is summed up."""
    faded = fade(state.day_weight, today - state.day, half_life_days)
    denominator = state.day_weight * faded + PRIOR_WEIGHT
    return (state.day_satisfied * faded + PRIOR * PRIOR_WEIGHT) / denominator, denominator


@leaf
def stars(state: Row, low: float, high: float) -> float:
    """The weighted mean of the ratings' values, or NaN while nothing has weight."""
    return float(min(max(state.day_stars, low), high)) if state.day_weight > 0.0 else np.nan
