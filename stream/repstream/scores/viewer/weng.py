"""The entropy filter: believe raters who are about as certain of the seller as the viewer is.

Certainty is 1 less the entropy, so someone who is as certain of the opposite passes too.

From 8 positives and 2 negatives, it takes (7, 3), refuses (10, 0), takes (2, 8) and gives 17/30.
"""

import math
from typing import Any

from repstream.scores import sources
from repstream.scores.common import counts_by_rater, sides
from repstream.scores.graph import Graph, Meeting
from repstream.scores.method import ViewerMethod
from repstream.settings import Setting, Settings, kinds

THRESHOLD = Setting(
    "weng_threshold",
    0.2,
    kinds.number(0, 1),
    "How far a rater's certainty may differ.",
    scoring=False,
)
SAME_SIDE = Setting(
    "weng_same_side",
    False,
    kinds.FLAG,
    "Also refuse raters who are as certain of the opposite.",
    scoring=False,
)


def score(meeting: Meeting, graph: Graph, settings: Settings) -> dict[str, Any]:
    good, bad = sides(meeting.in_window(meeting.direct()).value, meeting.scale)
    hearsay = meeting.in_window(meeting.hearsay())
    judging = good + bad > 0  # with no experience of their own, a viewer can refuse nobody
    threshold, same_side = THRESHOLD.of(settings), SAME_SIDE.of(settings)
    for positives, negatives in counts_by_rater(hearsay.rater, hearsay.value, meeting.scale):
        if judging and positives + negatives:
            if abs(certainty(positives, negatives) - certainty(good, bad)) > threshold:
                continue
            if same_side and (positives - negatives) * (good - bad) < 0:
                continue
        good, bad = good + positives, bad + negatives
    return {"weng": good / (good + bad) if good + bad else None}


def certainty(positives: int, negatives: int) -> float:
    """One less the entropy, in bits."""
    total = positives + negatives
    return 1 + sum(
        count / total * math.log2(count / total) for count in (positives, negatives) if count
    )


METHOD = ViewerMethod(
    "weng",
    "The share of positives inside `window`, among raters as certain as the viewer.",
    sources.surveyed("Weng"),
    score,
    (THRESHOLD, SAME_SIDE),
)
