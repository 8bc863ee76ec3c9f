"""Splits the ratings in two and believes the lower part. 4, 5, 5, 6, 9, 9 give 5.

It removes stuffing, but marks honest sellers down and makes bad-mouthing worse.
"""

import numpy as np

from repstream.native.compiled import Floats
from repstream.scores import sources
from repstream.scores.common import latest, mean, scale_to_unit, within
from repstream.scores.history import History
from repstream.scores.method import Method, Reads
from repstream.settings import Settings


def score(history: History, settings: Settings) -> float | None:
    recent = within(history, settings.window_us)
    values = np.sort(history.value[recent][latest(history.rater[recent])])
    return mean(values[: _lower_size(values)])


def _lower_size(values: Floats) -> int:
    """The split of sorted values with the least squared error is the one with the widest gap."""
    sizes = np.flatnonzero(np.diff(values)) + 1
    if not len(sizes):
        return len(values)
    sums, count = np.cumsum(values - values[0]), len(values)
    gaps = sums[-1] * sizes - sums[sizes - 1] * count
    return int(sizes[np.argmax(gaps * gaps / (sizes * (count - sizes)))])


METHOD = Method(
    "two_cluster",
    "The mean of the lower cluster of raters' latest ratings inside `window`.",
    sources.surveyed("Dellarocas"),
    score,
    scale_to_unit,
    window_us=lambda settings: settings.window_us,
    reads=lambda settings: Reads(span_us=settings.window_us),
)
