"""Cases: a seller's warnings together, or a ring. What is at stake, and when one returns."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from repstream.insight.review.rings import Ring
from repstream.insight.review.shards import Shards
from repstream.shapes import BRIEF_SCORES
from repstream.times import SECOND, format_time

LEAST_PULL = 0.1  # fakes that have made a score no longer differ from it
FEWEST_NEW, NEW_SHARE = 5, 0.5
MOST_DRAWN_ACCOUNTS, MOST_DRAWN_SELLERS = 60, 40


@dataclass(frozen=True)
class Case:
    id: str
    sellers: list[dict[str, Any]]  # `seller` and BRIEF_SCORES
    alerts: list[str]
    stake: float
    accounts: int
    times_s: list[int]  # of the ratings in question, in order
    ring: Ring | None = None
    held: int = 0  # ratings that would count but for a hold
    lapses_us: int | None = None  # when the first of those holds ends

    @property
    def kind(self) -> str:
        return "ring" if "ring" in self.alerts else "seller"

    def shown(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "kind": self.kind,
            "sellers": self.sellers,
            "alerts": self.alerts,
            "stake": self.stake,
            "ratings": len(self.times_s),
            "rater_count": self.accounts,
            "latest": format_time(self.times_s[-1] * SECOND) if self.times_s else None,
            "held": self.held,
            "lapses": None if self.lapses_us is None else format_time(self.lapses_us),
        }

    def evidence(self) -> dict[str, Any]:
        """What a decision keeps of the case. It names no rater."""
        return {
            "kind": self.kind,
            "sellers": [each["seller"] for each in self.sellers],
            "alerts": self.alerts,
            "ratings": len(self.times_s),
            "latest_s": max(self.times_s, default=0),
        }

    def has_news(self, evidence: Mapping[str, Any]) -> bool:
        """A straggler is no news, unless it brings another kind of warning or another seller.

        Nor are the warnings that released ratings raise, with the older ratings that they name.
        """
        now = self.evidence()
        if evidence.get("released"):
            evidence = {**evidence, "ratings": now["ratings"], "alerts": now["alerts"]}
        newer = len(self.times_s) - bisect_right(self.times_s, evidence["latest_s"])
        added = max(newer, now["ratings"] - evidence["ratings"])
        wider = any(set(now[part]) - set(evidence[part]) for part in ("alerts", "sellers"))
        judged = now["ratings"] - added  # and still in question
        return bool(added >= (1 if wider or not judged else max(FEWEST_NEW, NEW_SHARE * judged)))


def warned(shards: Shards) -> list[Case]:
    """A case for every seller with a warning."""
    cases: list[Case] = []
    starts = None
    while starts is None or set(starts) != {None}:
        parts = shards.read("warned", starts)
        cases += [of_warnings(each) for part in parts for each in part["sellers"]]
        starts = [part["next"] for part in parts]
    return cases


def of_warnings(found: Mapping[str, Any]) -> Case:
    pulls = _pull(np.array([0.0, 0.5, 1.0]), found["score"])
    return Case(
        f"s{hashlib.blake2b(found['seller'].encode(), digest_size=8).hexdigest()}",
        [{field: found[field] for field in ("seller", *BRIEF_SCORES)}],
        found["alerts"],
        float(pulls @ found["sides"]),
        found["rater_count"],
        found["times_s"],
        held=found.get("held", 0),
        lapses_us=found.get("lapses_us"),
    )


def of_ring(ring: Ring) -> Case:
    scores = np.array([each["score"] for each in ring.sellers], np.float64)
    stake = float(_pull(ring.praise, scores[ring.seller]).sum())
    times_s = np.sort(ring.time_s).tolist()
    return Case(ring.id, ring.sellers, ["ring"], stake, len(ring.accounts), times_s, ring)


def ended(case_id: str, evidence: Mapping[str, Any]) -> Case:
    """One that is no longer up, from what a decision kept of it."""
    sellers = [{"seller": name} | dict.fromkeys(BRIEF_SCORES) for name in evidence["sellers"]]
    return Case(case_id, sellers, evidence["alerts"], 0.0, 0, [])


def by_stake(cases: Iterable[Case]) -> list[Case]:
    return sorted(cases, key=lambda case: (-case.stake, case.id))


def picture(ring: Ring) -> dict[str, Any]:
    """Who rated whom, for the ring's busiest accounts and its latest sellers."""
    skipped = max(0, len(ring.sellers) - MOST_DRAWN_SELLERS)
    drawn = (ring.account < MOST_DRAWN_ACCOUNTS) & (ring.seller >= skipped)
    sellers = []
    for at, seller in enumerate(ring.sellers[skipped:], skipped):
        times_us = ring.time_s[ring.seller == at] * SECOND
        span = {"first": format_time(times_us.min()), "latest": format_time(times_us.max())}
        sellers.append(seller | span | {"ratings": len(times_us)})
    marks = np.array([ring.account, ring.seller - skipped, ring.praise]).T[drawn]
    accounts = ring.accounts[:MOST_DRAWN_ACCOUNTS]
    return {"accounts": accounts, "sellers": sellers, "ratings": marks.tolist()}


def _pull(satisfied: Any, score: Any) -> Any:
    """How far each rating lies from its seller's score."""
    return np.fmax(np.abs(satisfied - np.asarray(score, np.float64)), LEAST_PULL)
