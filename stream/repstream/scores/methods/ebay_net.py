"""A net score in which a partner's ratings of one week, Monday to Sunday in UTC, count once."""

import numpy as np

from repstream.scores.common import signs
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings
from repstream.times import DAY

_EPOCH_WEEKDAY = 3  # 1970 began on a Thursday


def score(history: History, settings: Settings) -> int | None:
    if not len(history):
        return None
    weeks = (history.time_us // DAY + _EPOCH_WEEKDAY) // 7
    raters = np.unique(history.rater, return_inverse=True)[1]
    votes = np.unique(weeks * len(history) + raters, return_inverse=True)[1]
    return int(np.sign(np.bincount(votes, signs(history.value, settings.scale))).sum())


METHOD = Method(
    "ebay_net", "The sum of +1, 0 and -1, once a partner a week.", "eBay's help pages", score
)
