"""The cases that are up, each with the decision that holds for it."""

import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import Any

from repstream.client.review import reviewing
from repstream.console.kept import Kept
from repstream.insight.review import cases, evidence, rings
from repstream.insight.review.cases import Case
from repstream.insight.review.shards import Shards
from repstream.times import parse_time
from repstream.transport.kafka.topics.decisions import Decision
from repstream.transport.redis.questions import QueryClient

_WARNINGS_SHARE, _RINGS_SHARE = 0.1, 0.05
_REMEMBERED_S = 3600.0


class Rulings:
    """Finds a case's latest decision."""

    def __init__(self, decisions: Iterable[Decision]) -> None:
        self._by_seller: defaultdict[str, list[Decision]] = defaultdict(list)
        for each in decisions:
            for seller in each.evidence["sellers"]:
                self._by_seller[seller].append(each)

    def of(self, case: Case) -> tuple[str, Decision | None]:
        """The case's state, and its latest decision."""
        near = (d for seller in case.sellers for d in self._by_seller.get(seller["seller"], ()))
        theirs = [each for each in near if case.is_about(each.evidence)]
        latest = max(theirs, key=lambda each: parse_time(each.time), default=None)
        if latest and latest.decision != "reopened" and not case.has_news(latest.evidence):
            return latest.decision, latest
        return "open", latest

    def shown(self, case: Case) -> dict[str, Any]:
        state, decision = self.of(case)
        return case.shown() | {"state": state, "decision": decision and described(decision)}


class CaseQueue:
    """Every call may raise RepstreamError."""

    def __init__(self, asker: QueryClient) -> None:
        self._asker = asker
        self._warned = Kept(partial(reviewing, asker, cases.warned), _WARNINGS_SHARE)
        self._rings = Kept(partial(reviewing, asker, _ring_cases), _RINGS_SHARE)
        self._opened: dict[str, tuple[float, dict[str, Any]]] = {}  # when, and its evidence then

    def close(self) -> None:
        self._warned.close()
        self._rings.close()

    async def page(self, rulings: Rulings, decided: bool, start: int, count: int) -> dict[str, Any]:
        chosen = [each for each in await self._all() if (rulings.of(each)[0] != "open") == decided]
        page = cases.by_stake(chosen)[start : start + count]
        self._remember(page)
        return {"total": len(chosen), "cases": list(map(rulings.shown, page))}

    async def review_seller(self, seller: str) -> tuple[Case | None, dict[str, Any]] | None:
        among = [case.ring for case in await self._rings.get(meanwhile=[]) if case.ring]
        found = await reviewing(self._asker, lambda s: evidence.review_seller(s, seller, among))
        if found is None:
            return None
        case, review = found
        self._remember([case] if case else [])
        return case, review | {"picture": None}

    async def review(self, case_id: str) -> tuple[Case | None, dict[str, Any]] | None:
        if (case := await self._find(case_id)) is None:
            return None
        if (ring := case.ring) is None:
            return await self.review_seller(case.sellers[0]["seller"])
        self._remember([case])
        review = await reviewing(self._asker, lambda shards: evidence.review_ring(shards, ring))
        return case, review | {"rings": [], "picture": cases.picture(ring)}

    async def evidence(self, case_id: str) -> dict[str, Any] | None:
        """A ban ends a case at once, and it can still be resolved. An undo then brings it back."""
        if case := await self._find(case_id):
            return case.evidence()
        self._remember([])
        return self._opened[case_id][1] | {"ratings": 0} if case_id in self._opened else None

    async def _all(self) -> list[Case]:
        return [*await self._warned.get(), *await self._rings.get()]

    async def _find(self, case_id: str) -> Case | None:
        return next((case for case in await self._all() if case.id == case_id), None)

    def _remember(self, shown: Iterable[Case]) -> None:
        now = time.monotonic()
        self._opened = {k: v for k, v in self._opened.items() if now - v[0] < _REMEMBERED_S}
        self._opened.update({case.id: (now, case.evidence()) for case in shown})


def described(decision: Decision) -> dict[str, Any]:
    return {n: getattr(decision, n) for n in ("decision", "time", "by", "signed_in", "note")}


def _ring_cases(shards: Shards) -> list[Case]:
    return list(map(cases.of_ring, rings.rings(shards, rings.MOST_LIVE_RATINGS)))
