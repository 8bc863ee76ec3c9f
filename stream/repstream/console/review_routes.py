"""What a moderator reads: raters, cases, the audit and rejected events."""

import asyncio
import codecs
from collections.abc import AsyncIterator, Iterable, Iterator
from itertools import chain, islice
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Depends, Query
from fastapi.responses import StreamingResponse

from repstream.client.audit import COLUMNS, Audit
from repstream.console import access, review_shapes, shapes
from repstream.console.backend import Backend
from repstream.console.moderating import NO_CASE, Seen
from repstream.console.parameters import Count, Rater, Search, Seller, Start, System
from repstream.console.problems import known, responses
from repstream.encoding import csv_cell
from repstream.insight.review.cases import Case

router = APIRouter(
    tags=["review"],
    dependencies=[Depends(access.may_read)],
    responses=responses(401, 403, 422, 503),
)
_LINES_AT_ONCE = 1000
_EXPORTS = {"csv": "text/csv", "jsonl": "application/x-ndjson"}


@router.get("/v1/raters", response_model=review_shapes.Raters)
async def raters(system: System, search: Search = "", count: Count = 25) -> Any:
    """Some raters whose id holds `search`. An exact match comes first."""
    return await system.raters(search, count)


@router.get(
    "/v1/raters/{rater}", response_model=review_shapes.RaterInFull, responses=responses(404)
)
async def rater(name: Rater, system: System, start: Start = 0, count: Count = 100) -> Any:
    """An account, and the ratings it gave, newest first."""
    found = await system.client.rater(name, start=start, count=count)
    return known(found, "nobody of this id has bought, sold or rated")


@router.get("/v1/cases", response_model=review_shapes.Cases)
async def cases(
    system: System,
    state: Literal["open", "decided"] = "open",
    start: Start = 0,
    count: Count = 100,
    stale: Annotated[bool, Query(description="Take an older list rather than wait.")] = False,
) -> Any:
    """Sellers with warnings or holds, and rings, with the most at stake first."""
    await system.audit()
    return await system.cases.page(state == "decided", start, count, stale)


@router.get("/v1/cases/{case}", response_model=review_shapes.Review, responses=responses(404))
async def case_review(case: str, system: System) -> Any:
    """A case's suspects, with what speaks against each and for them."""
    seen = Seen.of(audit := await system.audit())
    found, review = known(await system.cases.review(case), NO_CASE)
    sellers = [each["seller"] for each in known(found, NO_CASE).sellers]
    return _on_record(system, audit, seen, sellers, found, review)


@router.get(
    "/v1/sellers/{seller}/review", response_model=review_shapes.Review, responses=responses(404)
)
async def seller_review(name: Seller, system: System) -> Any:
    """The same for any seller, with a warning or without."""
    seen = Seen.of(audit := await system.audit())
    return _on_record(system, audit, seen, [name], *known(await system.cases.review_seller(name)))


@router.get("/v1/audit", response_model=review_shapes.Entries)
async def audit(system: System, search: Search = "", start: Start = 0, count: Count = 100) -> Any:
    """Actions and decisions, newest first. `search` looks in titles, names, reasons and ids."""
    return (await system.audit()).entries(search, start, count)


@router.get(
    "/v1/audit/export",
    response_class=StreamingResponse,
    responses={200: {"content": {kind: {} for kind in _EXPORTS.values()}}},
)
async def audit_export(
    system: System, search: Search = "", format: Literal["csv", "jsonl"] = "csv"
) -> StreamingResponse:
    """The same in full, with a line for each action."""
    rows = (await system.audit()).rows(search)
    lines: Iterator[bytes] = (orjson.dumps(row) for row in rows)
    if format == "csv":
        cells: Iterable[Iterable[Any]] = chain([COLUMNS], (row.values() for row in rows))
        lines = (",".join(map(csv_cell, each)).encode() for each in cells)
        lines = chain([codecs.BOM_UTF8 + next(lines)], lines)  # or Excel takes it for ANSI
    headers = {"content-disposition": f'attachment; filename="audit.{format}"'}
    return StreamingResponse(_chunks(lines), headers=headers, media_type=_EXPORTS[format])


@router.get(
    "/v1/audit/{entry}",
    response_model=review_shapes.EntryInFull,
    response_model_exclude_unset=True,
    responses=responses(404),
)
async def audit_entry(
    entry: str,
    system: System,
    start: Start = 0,
    count: Annotated[int, Query(ge=1, le=shapes.MAX_ORDERS)] = 100,
) -> Any:
    """The actions of one entry."""
    audit = await system.audit()
    found = known(audit.entry(entry, start, count), "the audit has no such entry")
    return found | {"seen": Seen.of(audit).text()}


@router.get(
    "/v1/rejected", response_model=review_shapes.Rejections, response_model_exclude_unset=True
)
async def rejected(
    system: System, reason: Search = "", count: Count = 100, search: Search = ""
) -> Any:
    """The newest rejected events, of one reason or of all. `search` is part of the event."""
    return {"rejected": await system.rejected(count, reason or None, search)}


def _on_record(
    system: Backend,
    audit: Audit,
    seen: Seen,
    sellers: list[str],
    case: Case | None,
    review: dict[str, Any],
) -> dict[str, Any]:
    """Adds what people have done. One who was unbanned while others stay banned is not ticked."""
    suspects = review["suspects"]
    unbans = audit.pardoned(each["rater"] for each in suspects)
    all_undone = not any(each["banned"] for each in suspects)
    for each in suspects:
        if (unban := unbans.get(each["rater"])) and not each["banned"]:
            text = f"Unbanned by {unban['by'] or 'someone'} on {unban['sent'][:10]}"
            each["for"].append({"reason": "unbanned", "text": text})
            each["selected"] &= all_undone
    record = system.records.of(case) if case else None
    return review | {
        "case": case and system.records.shown(case),
        "history": system.records.history(sellers, record),
        "seen": seen.with_case(case, system.records).text(),
    }


async def _chunks(lines: Iterator[bytes]) -> AsyncIterator[bytes]:
    """On the loop, since a thread would read the audit while another request adds to it."""
    while some := list(islice(lines, _LINES_AT_ONCE)):
        yield b"\n".join(some) + b"\n"
        await asyncio.sleep(0)
