"""The guarded score: a weighted share of satisfied buyers. docs/scores.md has the outline.

`surge` compares recent volume with usual volume. For each group and side, T is the sum of `repeat`
over all time, and R that sum with a half-life of 14 days. With n the days since the first rating:

    usual     = (1 - a^n) / (1 - a) / n      where a = 0.5^(1/14)
    E         = T * usual                    what R would be at a steady rate
    spread(E) = sqrt(E / 2)                  how far R strays from E by chance

    left  = (the group's three E) + 2 - (the group's other two R)
    taken = (the established group's three R) - (its three E)
    room  = max(E + spread(E), left)                    for the established
    room  = max(E, min(left, max(2, left - taken)))     for newcomers

    P      = both groups' positive E
    lost   = P - (both groups' positive R) - 1.5 * spread(P)
    relief = min(1, lost / (0.25 * P)) if lost > 0 and the side is not positive, else 0
    power  = (2.3 for the established, 2 for newcomers) * (1 - relief)
    surge  = (room / R)^power if R > room, else 1

The state holds every finished day, and the sums of the latest day apart, because a day's
surge depends on the whole of that day.
"""

import numpy as np

from repstream.native.compiled import Row, leaf

PRIOR = 0.9
PRIOR_WEIGHT = 0.5
NEWCOMER_STANDING = 0.2
HALF_LIFE_DAYS = 90.0
FADE_FLOOR = 2.0
RECENT_HALF_LIFE_DAYS = 14.0
SURGE_SLACK = 2.0
NEWCOMER_POWER, ESTABLISHED_POWER = 2.0, 2.3  # how steeply a surge is damped
CHANCE_SPREADS = 1.5  # praise may fall this far by chance
FULL_LOSS = 0.25  # once this share more of it is gone, complaints are not damped at all
NEGATIVE, NEUTRAL, POSITIVE = 0, 1, 2  # the sides; x is half the side
NEWCOMER, ESTABLISHED = 0, 1  # the groups

_BY_GROUP_AND_SIDE = (np.float64, (2, 3))
STATE_FIELDS = [
    ("days", np.int32),  # since the first rating, both ends counted; 0 before it
    ("day", np.int32),  # of the latest rating
    ("weight", np.float64),  # of earlier days, faded up to `day`
    ("satisfied", np.float64),  # the same, times x
    ("total", *_BY_GROUP_AND_SIDE),  # T
    ("recent", *_BY_GROUP_AND_SIDE),  # R
    ("today", *_BY_GROUP_AND_SIDE),  # the sum of repeat on `day`
    ("today_satisfied", *_BY_GROUP_AND_SIDE),  # the same, times each rater's latest x
]


@leaf
def side_of(value: float, midpoint: float) -> int:
    return POSITIVE if value > midpoint else NEGATIVE if value < midpoint else NEUTRAL


@leaf
def repeat_factor(gap_days: int) -> float:
    return float(1.0 - 0.5 ** (gap_days / HALF_LIFE_DAYS))


@leaf
def standing_of(group: int) -> float:
    return 1.0 if group == ESTABLISHED else NEWCOMER_STANDING


@leaf
def fade(weight: float, days: int) -> float:
    """What a seller's weights are multiplied by as `days` pass."""
    if weight <= FADE_FLOOR or days <= 0:
        return 1.0
    return float(max(0.5 ** (days / HALF_LIFE_DAYS), FADE_FLOOR / weight))


@leaf
def surge(state: Row, group: int, side: int) -> float:
    """The damping of one group and side on the latest day."""
    if _of_group(state.recent, group) <= SURGE_SLACK:
        return 1.0  # there is always this much room, so the powers below can be spared
    decay = 0.5 ** (1.0 / RECENT_HALF_LIFE_DAYS)
    usual = (1.0 - 0.5 ** (state.days / RECENT_HALF_LIFE_DAYS)) / (1.0 - decay) / state.days
    room, recent = _room(state, group, side, usual), state.recent[group, side]
    if recent <= room:
        return 1.0
    power = ESTABLISHED_POWER if group == ESTABLISHED else NEWCOMER_POWER
    if side != POSITIVE:
        power *= 1.0 - _lost_praise(state, usual)
    return float((room / recent) ** power)


@leaf
def _of_group(sides: Row, group: int) -> float:
    return float(sides[group, 0] + sides[group, 1] + sides[group, 2])


@leaf
def _room(state: Row, group: int, side: int, usual: float) -> float:
    others = state.recent[group, (side + 1) % 3] + state.recent[group, (side + 2) % 3]
    own = state.total[group, side] * usual
    left = _of_group(state.total, group) * usual + SURGE_SLACK - others
    if group == ESTABLISHED:
        return float(max(own + _spread(own), left))
    # Buyers who have since become established leave no room behind for fresh accounts.
    taken = _of_group(state.recent, ESTABLISHED) - _of_group(state.total, ESTABLISHED) * usual
    return float(max(own, min(left, max(SURGE_SLACK, left - taken))))


@leaf
def _lost_praise(state: Row, usual: float) -> float:
    """From 0 to 1. A rival can add complaints, but cannot stop real buyers' praise."""
    expected = (state.total[NEWCOMER, POSITIVE] + state.total[ESTABLISHED, POSITIVE]) * usual
    recent = state.recent[NEWCOMER, POSITIVE] + state.recent[ESTABLISHED, POSITIVE]
    lost = expected - recent - CHANCE_SPREADS * _spread(expected)
    return float(min(1.0, lost / (FULL_LOSS * expected))) if lost > 0.0 else 0.0


@leaf
def _spread(expected: float) -> float:
    """The standard deviation of a fading count of ratings that come at random."""
    return float(np.sqrt(expected / 2.0))


@leaf
def sums(state: Row) -> tuple[float, float]:
    """The sums of weight, and of weight times x, at the end of the latest day."""
    weight, satisfied = state.weight, state.satisfied
    for group in range(2):
        for side in range(3):
            if state.today[group, side] > 0.0:
                factor = standing_of(group) * surge(state, group, side)
                weight += factor * state.today[group, side]
                satisfied += factor * state.today_satisfied[group, side]
    return weight, satisfied


@leaf
def add_rating(state: Row, day: int, group: int, side: int, repeat: float, last_side: int) -> None:
    """`last_side` is the side of this rater's latest rating, which takes all their weight."""
    if state.days == 0:
        state.days, state.day = 1, day
    elif day > state.day:
        _start_day(state, day)
    state.total[group, side] += repeat
    state.recent[group, side] += repeat
    state.today[group, side] += repeat
    state.today_satisfied[group, side] += repeat * (last_side / 2)


@leaf
def _start_day(state: Row, day: int) -> None:
    gap = day - state.day
    weight, satisfied = sums(state)
    faded = fade(weight, gap)
    state.weight, state.satisfied = weight * faded, satisfied * faded
    decay = 0.5 ** (gap / RECENT_HALF_LIFE_DAYS)
    for group in range(2):
        for side in range(3):
            state.recent[group, side] *= decay
            state.today[group, side] = 0.0
            state.today_satisfied[group, side] = 0.0
    state.days += gap
    state.day = day


@leaf
def score(weight: float, satisfied: float, idle_days: int) -> tuple[float, float]:
    """The score and its denominator, `idle_days` after the day of these `sums`."""
    faded = fade(weight, idle_days)
    denominator = weight * faded + PRIOR_WEIGHT
    return (satisfied * faded + PRIOR * PRIOR_WEIGHT) / denominator, denominator
