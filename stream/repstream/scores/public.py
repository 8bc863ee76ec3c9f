"""One tick of the public score: `step`, and HIPER's three (Leszczynski and Zakrzewicz, 2015)."""

import math

from repstream.native.compiled import leaf
from repstream.scores.guarded import PRIOR

STEP, ITERATIVE, MEAN, ACCUMULATION, EXACT = range(5)
RULES = {
    "step": STEP,
    "iterative": ITERATIVE,
    "mean": MEAN,
    "accumulation": ACCUMULATION,
    "exact": EXACT,
}
_WEIGHT_PER_GRID_LINE = 12.0
ROUNDING_DRAWS = 2.0**26  # the high bits of a draw round the score, and the low ones pick the grid
_STEP_RATE = 0.05
_LARGEST_STEP = 0.5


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


def ratings_at_least(ratings: int) -> int:
    """Round down to 0, 1, 2, 5, 10, 20, 50 and so on."""
    power: int = 10 ** (len(str(ratings)) - 1)
    return next((lead * power for lead in (5, 2, 1) if lead * power <= ratings), 0)
