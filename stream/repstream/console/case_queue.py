"""The cases that are up, joined with the records of those that people have worked on."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from repstream.client.review import reviewing
from repstream.console.case_records import Records, state
from repstream.console.kept import Kept
from repstream.insight.review import cases, evidence, rings
from repstream.insight.review.cases import Case
from repstream.insight.review.shards import Shards
from repstream.transport.redis.questions import QueryClient

Review = dict[str, Any]
_WARNINGS_SHARE, _RINGS_SHARE = 0.1, 0.05
_REMEMBERED_S = 3600.0
_NOBODY: Review = {"rings": [], "picture": None, "total": 0, "suspects": []}


class CaseQueue:
    """Every call may raise RepstreamError. The records must have caught up with the audit."""

    def __init__(self, asker: QueryClient, records: Records) -> None:
        self._asker, self._records = asker, records
        self._warned = Kept(partial(reviewing, asker, cases.warned), _WARNINGS_SHARE)
        self._rings = Kept(partial(reviewing, asker, _ring_cases), _RINGS_SHARE)
        self.kept = self._warned, self._rings
        self._opened: dict[str, tuple[float, dict[str, Any]]] = {}  # when, and its evidence then

    async def page(self, decided: bool, start: int, count: int, stale: bool) -> dict[str, Any]:
        """Those that are no longer up come last, newest first."""
        up = [(case, self._records.of(case)) for case in await self._all(stale)]
        ended = self._records.newest(decided)
        taken = {record for _, record in up}
        rest = [record for record in ended if record not in taken]
        chosen = _without_parts([c for c, record in up if (state(c, record) != "open") == decided])
        every = chain(cases.by_stake(chosen), (record.ended() for record in rest))
        page = list(islice(every, start, start + count))
        self._remember(page)
        return {
            "total": len(chosen) + len(rest),
            "cases": list(map(self._records.shown, page)),
            "age_s": round(max(each.age_s for each in self.kept)),
        }

    async def review_seller(self, seller: str) -> tuple[Case | None, Review] | None:
        among = [case.ring for case in await self._rings.get(meanwhile=[]) if case.ring]
        found = await reviewing(self._asker, lambda s: evidence.review_seller(s, seller, among))
        if found is None:
            return None
        case, review = found
        self._remember([case] if case else [])
        record = self._records.of_seller(seller)
        return case or (record.ended() if record else None), _NOBODY | review

    async def review(self, case_id: str) -> tuple[Case | None, Review] | None:
        """The case as it is now. One that has ended is found only if it has a record."""
        if (case := await self._find(case_id)) is None:
            return None
        if case.kind == "seller":
            now, review = await self.review_seller(case.sellers[0]["seller"]) or (None, _NOBODY)
            return now, review
        if (ring := case.ring) is None:
            return case, _NOBODY
        self._remember([case])
        review = await reviewing(self._asker, lambda shards: evidence.review_ring(shards, ring))
        return await self._with_holds(case), _NOBODY | review | {"picture": cases.picture(ring)}

    async def current(self, case_id: str) -> Case | None:
        """Also one that was shown lately, and has ended since. It can still be resolved."""
        self._remember([])
        if (case := await self._find(case_id)) is None and case_id in self._opened:
            case = cases.ended(case_id, self._opened[case_id][1])
        if case is None or case.kind == "ring":
            return case
        now, _ = await self.review_seller(case.sellers[0]["seller"]) or (None, None)
        return now or cases.ended(case_id, case.evidence())

    async def holds(self, case: Case) -> list[tuple[str, str]]:
        """Its held ratings, each with the ratee. A ring's are those of its own accounts."""
        accounts = set(case.ring.accounts if case.ring else ())

        def held(shards: Shards) -> list[tuple[str, str]]:
            return [
                (rating, each["seller"])
                for each in case.sellers
                if (found := evidence.review_seller(shards, each["seller"]))
                for suspect in found[1]["suspects"]
                if case.kind == "seller" or suspect["rater"] in accounts
                for rating in suspect.get("held", ())
            ]

        return await reviewing(self._asker, held)

    async def _with_holds(self, ring: Case) -> Case:
        names = {each["seller"] for each in ring.sellers}
        warned = await self._warned.get(meanwhile=[])
        parts = [each for each in warned if each.held and each.sellers[0]["seller"] in names]
        holding = replace(ring, sellers=[each.sellers[0] for each in parts])
        held = len(await self.holds(holding)) if parts else 0
        return replace(ring, held=held, lapses_us=_first_lapse(parts) if held else None)

    async def _all(self, stale: bool) -> list[Case]:
        return [*await self._warned.get(stale=stale), *await self._rings.get(stale=stale)]

    async def _find(self, case_id: str) -> Case | None:
        up, record = await self._all(stale=True), self._records.named(case_id)
        if case := next((case for case in up if case.id == case_id), None):
            return case
        if record is None:
            return None
        return next((c for c in up if c.ring and self._records.of(c) is record), record.ended())

    def _remember(self, shown: Iterable[Case]) -> None:
        now = time.monotonic()
        self._opened = {k: v for k, v in self._opened.items() if now - v[0] < _REMEMBERED_S}
        self._opened.update({case.id: (now, case.evidence()) for case in shown})


def _without_parts(listed: list[Case]) -> list[Case]:
    """A ring stands for those of its sellers who have holds and no warning of their own."""
    parts = {case.sellers[0]["seller"]: case for case in listed if not case.alerts}
    whole = []
    for case in listed:
        names = [each["seller"] for each in case.sellers] if case.ring else []
        if own := [parts.pop(name) for name in names if name in parts]:
            held, lapses_us = sum(each.held for each in own), _first_lapse(own)
            whole.append(replace(case, held=held, lapses_us=lapses_us))
        elif case.alerts:
            whole.append(case)
    return [*whole, *parts.values()]


def _first_lapse(parts: Iterable[Case]) -> int | None:
    return min(filter(None, (each.lapses_us for each in parts)), default=None)


def _ring_cases(shards: Shards) -> list[Case]:
    return list(map(cases.of_ring, rings.rings(shards, rings.MOST_LIVE_RATINGS)))
