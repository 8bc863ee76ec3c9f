"""Sends actions and decisions, unless what their sender saw has changed since."""

import base64
import uuid
from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any, Self

from fastapi import HTTPException
from pydantic import BaseModel

from repstream.client.actions import actions, until_of
from repstream.client.audit import Audit
from repstream.console.backend import Backend, wall_clock_us
from repstream.console.case_records import Records
from repstream.errors import UsageError
from repstream.insight.review.cases import Case
from repstream.times import format_time
from repstream.transport.kafka.topics.decisions import ACTED, Decision

NO_CASE = "no such case is up"
_TOLD = 4
_Entry = Mapping[str, Any]


class Seen(BaseModel):
    """How things stood when someone looked. They get it as one piece of text, and send it back."""

    offsets: dict[int, int]
    decision: str | None = None  # the case's latest
    ratings: int = 0
    latest_s: int = 0
    alerts: list[str] = []
    sellers: int = 0

    @classmethod
    def of(cls, audit: Audit) -> Self:
        return cls(offsets=dict(audit.offsets))

    @classmethod
    def parse(cls, text: str, system: Backend, audit: Audit, case: Case | None) -> Self:
        if text == "now":
            return cls.of(audit).with_case(case, system.records)
        try:
            return cls.model_validate_json(base64.urlsafe_b64decode(text))
        except ValueError:
            raise UsageError("body.seen: must be the `seen` of an earlier answer") from None

    def with_case(self, case: Case | None, records: Records) -> Self:
        if case is None:
            return self
        record = records.of(case)
        evidence = case.evidence() | {"sellers": len(case.sellers)}
        kept = {name: evidence[name] for name in ("ratings", "latest_s", "alerts", "sellers")}
        return self.model_copy(update=kept | {"decision": record and record.latest.id})

    def evidence(self, case: Case) -> dict[str, Any]:
        now, then = case.evidence(), self.model_dump(include={"ratings", "latest_s", "alerts"})
        return now | then | {"sellers": now["sellers"][: self.sellers]}

    def text(self) -> str:
        packed = self.model_dump_json(exclude_defaults=True).encode()
        return base64.urlsafe_b64encode(packed).decode()


async def send(
    system: Backend,
    orders: Iterable[tuple[str, Mapping[str, Any]]],
    signature: Mapping[str, Any],
    reason: str,
    case_id: str | None,
    seen_text: str | None,
) -> dict[str, Any]:
    """With a case, it stays on record until it is resolved, even if these actions end it."""
    async with system.sending:
        batch = uuid.uuid4().hex
        events = _events(system, orders, signature, reason, batch)
        erases = any(each["type"] == "erase" for each in events)
        audit = await system.audit() if seen_text or case_id or erases else None
        case = await _case(system, case_id) if case_id else None
        if audit and seen_text:
            seen = Seen.parse(seen_text, system, audit, case)
            decided = _decided_since(system, case, seen, signature["by"]) if case else []
            _refuse([*decided, *audit.in_the_way(events, seen.offsets, signature["by"])])
        if case:
            await system.decide(_decision(ACTED, case, case.evidence(), signature, "", batch))
        published = await system.publish(events)
        after = Seen.of(await system.audit()).text() if audit else None
    return {"batch": batch, "published": published, "seen": after}


async def decide(
    system: Backend,
    case_id: str,
    verdict: str,
    signature: Mapping[str, Any],
    note: str,
    seen_text: str | None,
) -> Decision:
    """Dismissing releases the case's holds, and resolving needs them confirmed or released."""
    async with system.sending:
        audit = await system.audit()
        case = await _case(system, case_id)
        evidence = case.evidence()
        if seen_text:
            seen = Seen.parse(seen_text, system, audit, case)
            _refuse_news(system, case, seen, signature["by"], verdict)
            # What came since was not judged, and so counts toward the case's return.
            evidence |= {n: min(evidence[n], getattr(seen, n)) for n in ("ratings", "latest_s")}
        holds = [] if verdict == "reopened" else await system.cases.holds(case)
        if holds and verdict == "resolved":
            raise HTTPException(
                HTTPStatus.CONFLICT,
                f"ratings are still held ({len(holds):,}); ban, retract or release them first",
            )
        if holds and case.kind == "seller":  # a ring is found whether or not it is held
            evidence["released"] = len(holds)
        batch = uuid.uuid4().hex if holds else None
        decision = _decision(verdict, case, evidence, signature, note, batch)
        await system.decide(decision)  # first, so that automod holds no more of them
        if batch:
            orders = [("release", {"rating": rating, "ratee": ratee}) for rating, ratee in holds]
            await system.publish(_events(system, orders, signature, note, batch))
    return decision


def _events(
    system: Backend,
    orders: Iterable[tuple[str, Mapping[str, Any]]],
    signature: Mapping[str, Any],
    reason: str,
    batch: str,
) -> list[dict[str, Any]]:
    wanted = []
    for kind, fields in orders:
        time_us = system.order_time_us()  # the demo has a calendar of its own
        until = {"until": until_of(fields["until"], time_us)} if "until" in fields else {}
        wanted.append((kind, time_us, {**fields, **until}))
    return actions(wanted, **signature, reason=reason, batch=batch)


async def _case(system: Backend, case_id: str) -> Case:
    if (case := await system.cases.current(case_id)) is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, NO_CASE)
    return case


def _decision(
    verdict: str,
    case: Case,
    evidence: Mapping[str, Any],
    signature: Mapping[str, Any],
    note: str,
    batch: str | None,
) -> Decision:
    author = signature["by"], signature.get("signed_in", False)
    time = format_time(wall_clock_us())
    return Decision(
        uuid.uuid4().hex, verdict, time, *author, note, evidence, case=case.id, batch=batch
    )


def _decided_since(system: Backend, case: Case, seen: Seen, by: str) -> list[dict[str, Any]]:
    past = record.decisions if (record := system.records.of(case)) else []
    known = next((at + 1 for at, each in enumerate(past) if each.id == seen.decision), 0)
    return system.records.entries([each for each in past[known:] if each.by != by])


def _refuse_news(system: Backend, case: Case, seen: Seen, by: str, verdict: str) -> None:
    sellers = [each["seller"] for each in case.sellers]
    acted = system.records.history(sellers, system.records.of(case), seen.offsets)
    _refuse([*_decided_since(system, case, seen, by), *(e for e in acted if e["by"] != by)])
    if verdict != "reopened" and case.has_news(seen.evidence(case)):
        raise HTTPException(
            HTTPStatus.CONFLICT,
            f"there is new evidence: {len(case.times_s):,} ratings are now in question, "
            f"where you saw {seen.ratings:,}",
        )


def _refuse(news: Sequence[_Entry]) -> None:
    if told := sorted({each["id"]: each for each in news}.values(), key=lambda each: each["sent"]):
        more = f"; and {len(told) - _TOLD:,} more" if told[_TOLD:] else ""
        raise HTTPException(HTTPStatus.CONFLICT, "; ".join(map(_told, told[:_TOLD])) + more)


def _told(entry: _Entry) -> str:
    named = ", ".join(filter(None, entry["subjects"]))
    which = f" ({named})" if named and entry["count"] <= len(entry["subjects"]) else ""
    why = f": \u201c{entry['reason']}\u201d" if entry["reason"] else ""
    when = entry["sent"][:16].replace("T", " ")
    return f"{entry['by'] or 'someone'} {entry['title'].lower()}{which} at {when} UTC{why}"
