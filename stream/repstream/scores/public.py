"""One tick of the public score: `step`, `follow`, and HIPER's three rules."""

import math

from repstream.native.compiled import leaf
from repstream.scores.guarded import PRIOR

STEP, ITERATIVE, MEAN, ACCUMULATION, EXACT, FOLLOW = range(6)
RULES = {
    "step": STEP,
    "iterative": ITERATIVE,
    "mean": MEAN,
    "accumulation": ACCUMULATION,
    "exact": EXACT,
    "follow": FOLLOW,
}
_WEIGHT_PER_GRID_LINE = 12.0
ROUNDING_DRAWS = 2.0**26  # the high bits of a draw round the score, and the low ones pick the grid
_STEP_RATE = 0.05
_LARGEST_STEP = 0.5
_BLUR_WEIGHT, _LEAST_BLUR, _MOST_BLUR = 4.0, 0.01, 0.05
_IDLE_REDRAW = 1 / 40  # the chance of a redraw in a tick with no reason for one
_RAMP_FROM, _RAMP_TO = 1.6, 2.0  # gaps, in blurs, between which a redraw becomes certain
_CROWD = 3  # fewer changes than this must stay hidden
_CLEAR_GAP, _LARGEST_WEIGHT = 0.1, 2.0


def starting_score(rule: int, iterative_start: float) -> float:
    return {STEP: PRIOR, ITERATIVE: iterative_start}.get(rule, 0.0)


@leaf
def grid(denominator: float) -> tuple[float, float]:
    """The grid's lines, and the chance of twice as many.

    The size of a step shows its grid. Were that certain, it would date the rating that tipped it.
    """
    wanted, lines = max(1.0, denominator / _WEIGHT_PER_GRID_LINE), 1.0
    while 2.0 * lines <= wanted:
        lines *= 2.0
    return lines, wanted / lines - 1.0


@leaf
def step(public: float, hidden: float, denominator: float, draw: float) -> float:
    """Move toward `hidden` rounded at random, on a grid that gets finer with more weight."""
    lines, finer = grid(denominator)
    if draw * ROUNDING_DRAWS - math.floor(draw * ROUNDING_DRAWS) < finer:
        lines *= 2.0
    target = min(1.0, math.floor(hidden * lines + 1.0 - draw) / lines)
    return public + min(_LARGEST_STEP, _STEP_RATE * lines) * (target - public)


@leaf
def hiper(
    rule: int, public: float, pace_sum: float, hidden: float, pace: float, alpha: float, draw: float
) -> float:
    """`pace` is ratings per tick so far, and `pace_sum` the sum of earlier ticks' paces."""
    bit = 1.0 if hidden >= draw else 0.0
    if rule == ITERATIVE:
        return public + alpha * math.tanh(pace) * (bit - public)
    if rule == MEAN:
        return (public * pace_sum + bit * pace) / (pace_sum + pace)
    return public + pace * (2.0 * bit - 1.0)


@leaf
def blur(denominator: float) -> float:
    """How far from the hidden score `follow` may draw. More weight leaves less to hide."""
    return min(max(_BLUR_WEIGHT / denominator, _LEAST_BLUR), _MOST_BLUR)


@leaf
def redraw_chance(gap: float, denominator: float, changes: int) -> float:
    """For `follow`. `changes` is how many ratings have come or gone since the last redraw.

    A quick answer to a gap would date the rating behind it. So it takes a crowd of them, or a gap
    that no one rating can open.
    """
    if changes < _CROWD and gap <= _CLEAR_GAP + _LARGEST_WEIGHT / denominator:
        return _IDLE_REDRAW
    ramp = min(max((gap / blur(denominator) - _RAMP_FROM) / (_RAMP_TO - _RAMP_FROM), 0.0), 1.0)
    return _IDLE_REDRAW + (1.0 - _IDLE_REDRAW) * ramp * ramp


@leaf
def redraw(hidden: float, denominator: float, draw: float) -> float:
    """A score on 0..1 within a blur of `hidden`, and most likely near it."""
    noise = math.sqrt(2.0 * draw) - 1.0 if draw < 0.5 else 1.0 - math.sqrt(2.0 - 2.0 * draw)
    return min(max(hidden + noise * blur(denominator), 0.0), 1.0)


def ratings_at_least(ratings: int) -> int:
    """Round down to 0, 1, 2, 5, 10, 20, 50 and so on."""
    power: int = 10 ** (len(str(ratings)) - 1)
    return next((lead * power for lead in (5, 2, 1) if lead * power <= ratings), 0)
