"""Looks for forged voters: many from one network, or many who fail a check."""

from typing import Any

import numpy as np

from repstream.scores import sources
from repstream.scores.common import latest
from repstream.scores.history import CHECK_FAILED, UNCHECKED, History
from repstream.scores.method import Method
from repstream.settings import Setting, Settings, kinds

LEAST_VOTERS = Setting(
    "cornelli_voters", 5, kinds.whole(1), "Fewer voters than this are never called crowded."
)
SHARE = Setting(
    "cornelli_share",
    0.5,
    kinds.number(0, 1),
    "More voters in one network, or more failed checks, than this share is suspect.",
)


def score(history: History, settings: Settings) -> dict[str, Any] | None:
    placed = history.origin != 0
    networks = history.origin[placed][latest(history.rater[placed])]
    checks = int(np.count_nonzero(history.check != UNCHECKED))
    if not len(networks) and not checks:
        return None
    voters, sizes = len(networks), np.unique(networks, return_counts=True)[1]
    largest, share = int(sizes.max(initial=0)), SHARE.of(settings)
    failed = int(np.count_nonzero(history.check == CHECK_FAILED))
    crowded = voters >= LEAST_VOTERS.of(settings) and largest > share * voters
    return {
        "suspect": crowded or failed > share * checks,
        "voters": voters,
        "networks": len(sizes),
        "largest_network": largest,
        "checks": checks,
        "failed": failed,
    }


METHOD = Method(
    "cornelli",
    "Whether voters crowd into one network by `origin`, or fail `check` events.",
    sources.surveyed("Cornelli"),
    score,
    settings=(LEAST_VOTERS, SHARE),
)
