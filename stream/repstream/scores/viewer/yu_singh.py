"""Weighted majority: witnesses whose advice has misled the viewer before fade out.

The seller's raters are the witnesses. Their high ratings are a mass of trust, their low ones of
distrust, and the rest is unsure. Dempster's rule combines them, with the viewer at full weight.

Masses (0.6, 0.1, 0.3) predict 0.692308. After a bad trade their witness weighs 0.653846.
"""

from collections import defaultdict
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from repstream.scores import sources
from repstream.scores.common import shares
from repstream.scores.graph import Graph, Meeting, among_last
from repstream.scores.method import ViewerMethod
from repstream.settings import Setting, Settings, kinds

LOW = Setting(
    "yu_singh_low",
    0.4,
    kinds.number(0, 1),
    "Below this share of the scale, a rating means distrust.",
    scoring=False,
)
HIGH = Setting(
    "yu_singh_high",
    0.6,
    kinds.number(0, 1),
    "From this share of the scale on, a rating means trust.",
    scoring=False,
)
HISTORY = Setting(
    "yu_singh_history",
    10,
    kinds.whole(1, 100),
    "How many ratings make a witness sure. The latest count.",
    scoring=False,
)
_MOST_SHARED = 2_000
_MOST_JUDGED = 5  # trades of the viewer with one seller, since each goes through all its witnesses
_ROUNDING = 1e-12  # a rating exactly on a threshold must survive the change of scale


class Masses(NamedTuple):
    trust: float = 0.0
    distrust: float = 0.0
    unsure: float = 1.0

    @property
    def prediction(self) -> float:
        return (self.trust + self.unsure) / (1 + self.unsure)

    def combined(self, other: "Masses") -> "Masses":
        """Dempster's rule. Two who are certain of opposites leave nothing known."""
        trust = self.trust * (other.trust + other.unsure) + self.unsure * other.trust
        distrust = self.distrust * (other.distrust + other.unsure) + self.unsure * other.distrust
        unsure = self.unsure * other.unsure
        agreed = trust + distrust + unsure
        return Masses(trust / agreed, distrust / agreed, unsure / agreed) if agreed else Masses()


def score(meeting: Meeting, graph: Graph, settings: Settings) -> dict[str, Any]:
    if not len(meeting.received):
        return {"yu_singh": None, "yu_singh_masses": None}
    edges, length = meeting.shared_past(graph, _MOST_SHARED), HISTORY.of(settings)
    share = shares(edges.value, meeting.scale) + _ROUNDING
    outcomes = np.where(share >= HIGH.of(settings), 1.0, (share >= LOW.of(settings)) / 2)
    seen: defaultdict[int, dict[int, list[float]]] = defaultdict(dict)  # by subject and witness
    weights: defaultdict[int, float] = defaultdict(lambda: 1.0)
    judged = among_last(np.where(edges.rater == meeting.viewer, edges.ratee, 0), _MOST_JUDGED)
    columns = edges.rater, edges.ratee, outcomes, judged
    for rater, subject, outcome, judges in zip(*(each.tolist() for each in columns), strict=True):
        if rater == meeting.viewer and judges:
            for witness, past in seen[subject].items():
                if witness != rater:
                    predicted = testimony(past, length, weights[witness]).prediction
                    weights[witness] *= 1 - abs(predicted - outcome) / 2
        seen[subject].setdefault(rater, []).append(outcome)
    witnesses = seen[meeting.seller].items()
    masses = reduce(
        Masses.combined, (testimony(past, length, weights[each]) for each, past in witnesses)
    )
    return {"yu_singh": masses.prediction, "yu_singh_masses": masses._asdict()}


def testimony(outcomes: list[float], length: int, weight: float) -> Masses:
    """Ratings that a witness has yet to give count as unsure."""
    recent = outcomes[-length:]
    trust, distrust = weight * recent.count(1.0) / length, weight * recent.count(0.0) / length
    return Masses(trust, distrust, max(1.0 - trust - distrust, 0.0))


METHOD = ViewerMethod(
    "yu_singh",
    "The chance of a good trade, from witnesses weighted by how well they advised the viewer.",
    sources.surveyed("Yu and Singh"),
    score,
    (LOW, HIGH, HISTORY),
)
