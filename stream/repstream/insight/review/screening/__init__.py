"""Goes through a marketplace's ratings a day at a time, and finds those with strong evidence.

It is pure, and a day's findings rest on that day and earlier ones alone. So a file, a running
system and a simulation get the same answers. docs/warnings.md has the rules in words.
"""

import numpy as np

from repstream.insight.review.screening import bursts, groups, lockstep
from repstream.insight.review.screening.log import NEVER, Findings, Purchases, Ratings, arranged


def screen(ratings: Ratings, purchases: Purchases | None = None, seen: int = 0) -> Findings:
    """The rows that were found, in order of day. Rows may come in any order.

    If the first `seen` rows were screened before, bursts are sought only on sellers with others.
    """
    log, rows = arranged(ratings, purchases)
    groups.find(log)
    lockstep.find(log)
    bursts.find(log, np.flatnonzero(np.bincount(log.seller[rows >= seen])))
    groups.follow(log)
    places = np.flatnonzero(log.found != NEVER)
    places = places[np.argsort(log.found[places], kind="stable")]
    return Findings(rows[places], log.found[places].astype(np.int64), log.reason[places])


def warm_up() -> None:
    """Compiles or loads the kernels, so that no flood has to wait for them."""
    same = np.zeros(groups.MANY_REPEATS, np.int64)
    screen(Ratings(same, same, same, np.zeros(len(same)), same, np.arange(len(same)), same != 0))
