"""A scoring method in a package of its own.

pip install ./examples/trimmed_mean
repstream replay FILE --set hidden=trimmed_mean --set trim=0.2
"""

import numpy as np

from repstream.scores.common import scale_to_unit
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Setting, Settings, kinds

TRIM = Setting("trim", 0.1, kinds.number(0, 0.49), "The share of ratings to drop at each end.")


def score(history: History, settings: Settings) -> float | None:
    cut = int(len(history) * TRIM.of(settings))
    kept = np.sort(history.value)[cut : len(history) - cut]
    return float(kept.mean()) if len(kept) else None


METHOD = Method(
    name="trimmed_mean",
    summary="The mean without the highest and lowest ratings.",
    source="An example",
    score=score,
    to_unit=scale_to_unit,
    settings=(TRIM,),
)
