"""Bayesian reputation that takes in second-hand reports with care. It measures misbehaviour.

A report counts if it is near the viewer's opinion, or if its author's earlier reports were. A
neutral rating is half good. Counting good behaviour, as the survey does, condemns good sellers.

Two good trades and then a bad one give 0.414827.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from repstream.scores import sources
from repstream.scores.common import signs
from repstream.scores.graph import Graph, Meeting
from repstream.scores.method import ViewerMethod
from repstream.settings import Setting, Settings, kinds
from repstream.times import DAY, SECOND


def _share(name: str, default: float, meaning: str) -> Setting[float]:
    return Setting(f"buchegger_{name}", default, kinds.number(0.001, 1), meaning, scoring=False)


FADING = _share("fading", 0.9, "What is left of a reputation after each observation.")
TRUST_FADING = _share("trust_fading", 0.9, "What is left of a reporter's record after each report.")
WEIGHT = _share("weight", 0.1, "What a report weighs.")
DEVIATION = _share("deviation", 0.3, "A report this far from the viewer's opinion deviates.")
DISTRUST = _share("distrust", 0.75, "A reporter expected to deviate this often is not trusted.")
VERDICT = _share("verdict", 0.5, "From this score on, the seller misbehaves.")
IDLE = Setting(
    "buchegger_idle",
    30 * DAY,
    kinds.duration(SECOND),
    "A silence this long fades like an observation.",
    scoring=False,
)
_MOST_SHARED = 2_000
_LEAST_KEPT = 1e-100  # however long the silence, a pair must not become 0 and 0


@dataclass(slots=True)
class Pair:
    """The two parameters of a Beta distribution, and when they last grew."""

    bad: float = 1.0
    good: float = 1.0
    time_us: int | None = None

    @property
    def expected(self) -> float:
        return self.bad / (self.bad + self.good)

    def add(self, kept: float, bad: float, good: float) -> None:
        self.bad, self.good = kept * self.bad + bad, kept * self.good + good


class Opinions:
    """What one viewer has come to think of subjects, and of those who report on them."""

    def __init__(self, settings: Settings) -> None:
        self.reputations: defaultdict[int, Pair] = defaultdict(Pair)
        self.records: defaultdict[int, Pair] = defaultdict(Pair)
        self._fading, self._trust_fading = FADING.of(settings), TRUST_FADING.of(settings)
        self._weight, self._deviation = WEIGHT.of(settings), DEVIATION.of(settings)
        self._distrust, self._idle_us = DISTRUST.of(settings), IDLE.of(settings)

    def observe(self, pair: Pair, bad: float, time_us: int) -> None:
        pair.add(self._fading * self._wake(pair, time_us), bad, 1.0 - bad)

    def hear(self, reporter: int, subject: int, report: Pair, time_us: int) -> None:
        reputation, record = self.reputations[subject], self.records[reporter]
        deviates = abs(report.expected - reputation.expected) >= self._deviation
        if record.expected < self._distrust or not deviates:
            kept = self._wake(reputation, time_us)
            reputation.add(kept, self._weight * report.bad, self._weight * report.good)
        record.add(self._trust_fading, deviates, not deviates)

    def _wake(self, pair: Pair, time_us: int) -> float:
        """What the idle periods since the pair last grew have left of it."""
        periods = 0 if pair.time_us is None else (time_us - pair.time_us) // self._idle_us
        pair.time_us = time_us
        return max(self._fading**periods, _LEAST_KEPT)


def score(meeting: Meeting, graph: Graph, settings: Settings) -> dict[str, Any]:
    if not len(meeting.received):
        return {"buchegger": None, "buchegger_misbehaves": None}
    edges, opinions = meeting.shared_past(graph, _MOST_SHARED), Opinions(settings)
    first_hand: defaultdict[tuple[int, int], Pair] = defaultdict(Pair)
    columns = edges.rater, edges.ratee, (1 - signs(edges.value, meeting.scale)) / 2, edges.time_us
    for rater, subject, bad, time_us in zip(*(each.tolist() for each in columns), strict=True):
        if rater == meeting.viewer:
            opinions.observe(opinions.reputations[subject], bad, time_us)
        else:
            report = first_hand[rater, subject]
            opinions.observe(report, bad, time_us)
            opinions.hear(rater, subject, report, time_us)
    expected = opinions.reputations[meeting.seller].expected
    return {"buchegger": expected, "buchegger_misbehaves": expected >= VERDICT.of(settings)}


METHOD = ViewerMethod(
    "buchegger",
    "The chance of misbehaviour, from the viewer's trades and the reports they trust.",
    sources.surveyed("Buchegger"),
    score,
    (FADING, TRUST_FADING, WEIGHT, DEVIATION, DISTRUST, VERDICT, IDLE),
)
