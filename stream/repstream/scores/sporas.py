"""Sporas and its reputation deviation (Zacharia, 1999), with the errata in docs/scores.md."""

import math

from repstream.native.compiled import leaf

CEILING = 3000.0
DAMPING_WIDTH = 0.11 * CEILING
LEAST_RATER_SCORE = CEILING / 10  # without a floor, a world of newcomers never moves
FIRST_DEVIATION = CEILING / 10
LEAST_DEVIATION = CEILING / 100
# Each rating makes Sporas forget about 1 / (20 theta) of its past or more. Of what lies this many
# thetas back, far less than a billionth of a point is left.
REACH = 700


@leaf
def strength(value: float, low: float, high: float) -> float:
    """A rating on the paper's 0.1..1."""
    return 0.1 + 0.9 * (value - low) / (high - low)


@leaf
def damping(score: float, width: float) -> float:
    return 1.0 - 1.0 / (1.0 + math.exp(-(score - CEILING) / width))


@leaf
def update(
    score: float, deviation: float, rater_score: float, rating: float, theta: float
) -> tuple[float, float]:
    """The score and deviation after one rating on 0.1..1."""
    error = max(rater_score, LEAST_RATER_SCORE) * (rating - score / CEILING)
    variance = (1.0 - 1.0 / theta) * deviation * deviation + error * error / theta
    moved = score + damping(score, DAMPING_WIDTH) * error / theta
    return moved, max(math.sqrt(variance), LEAST_DEVIATION)
