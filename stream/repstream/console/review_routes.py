"""What a moderator reads: raters, cases, the audit and rejected events."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator
from itertools import chain, islice
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Depends, Query
from fastapi.responses import StreamingResponse

from repstream.client.audit import COLUMNS
from repstream.console import access, review_shapes, shapes
from repstream.console.backend import Backend
from repstream.console.parameters import Count, Rater, Search, Seller, Start, System
from repstream.console.problems import responses
from repstream.console.public_routes import known
from repstream.encoding import csv_cell
from repstream.insight.review.cases import Case

router = APIRouter(
    tags=["review"],
    dependencies=[Depends(access.may_read)],
    responses=responses(401, 403, 422, 503),
)
NO_CASE = "no such case is up"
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
) -> Any:
    """Sellers with warnings, and rings, with the most at stake first."""
    return await system.cases.page(await system.rulings(), state == "decided", start, count)


@router.get("/v1/cases/{case}", response_model=review_shapes.Review, responses=responses(404))
async def case_review(case: str, system: System) -> Any:
    """A case's suspects, with what speaks against each and for them."""
    return await _with_case(system, *known(await system.cases.review(case), NO_CASE))


@router.get(
    "/v1/sellers/{seller}/review", response_model=review_shapes.Review, responses=responses(404)
)
async def seller_review(name: Seller, system: System) -> Any:
    """The same for any seller, with a warning or without."""
    return await _with_case(system, *known(await system.cases.review_seller(name)))


@router.get("/v1/audit", response_model=review_shapes.Entries)
async def audit(system: System, search: Search = "", start: Start = 0, count: Count = 100) -> Any:
    """Actions and decisions, newest first. `search` looks in names, reasons and ids."""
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
    return known((await system.audit()).entry(entry, start, count), "the audit has no such entry")


@router.get("/v1/rejected", response_model=review_shapes.Rejections)
async def rejected(system: System, reason: Search = "", count: Count = 100) -> Any:
    """The newest rejected events, of one reason or of all."""
    return {"rejected": await system.rejected(count, reason or None)}


async def _with_case(system: Backend, case: Case | None, review: dict[str, Any]) -> Any:
    return review | {"case": case and (await system.rulings()).shown(case)}


async def _chunks(lines: Iterator[bytes]) -> AsyncIterator[bytes]:
    """On the loop, since a thread would read the audit while another request adds to it."""
    while some := list(islice(lines, _LINES_AT_ONCE)):
        yield b"\n".join(some) + b"\n"
        await asyncio.sleep(0)
