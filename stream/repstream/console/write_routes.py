"""Publishing and moderation. Each event carries who sent it and why."""

import uuid
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Request

from repstream.client.actions import actions
from repstream.console import access, review_shapes, shapes
from repstream.console.backend import wall_clock_us
from repstream.console.case_queue import described
from repstream.console.parameters import System
from repstream.console.problems import responses
from repstream.console.public_routes import known
from repstream.console.review_routes import NO_CASE
from repstream.errors import UsageError
from repstream.times import format_time
from repstream.transport.kafka.topics.decisions import Decision

router = APIRouter(tags=["write"], responses=responses(400, 401, 403, 413, 422, 503))
_Holder = Annotated[access.Holder, Depends(access.may_write)]


@router.post("/v1/orders", status_code=202, response_model=shapes.OrdersSent)
async def moderate(body: shapes.Orders, holder: _Holder, request: Request, system: System) -> Any:
    """Send actions, dated now. Scores follow within a second or two. `erase` cannot be undone."""
    author, batch = request.app.state.tokens.signature(holder, body.by), uuid.uuid4().hex
    wanted = [(o.type, system.order_time_us(), o.model_dump(exclude={"type"})) for o in body.orders]
    events = actions(wanted, **author, reason=body.reason, batch=batch)
    return {"batch": batch, "published": await system.publish(events)}


@router.post(
    "/v1/cases/{case}/decision", response_model=review_shapes.Decided, responses=responses(404)
)
async def decide(
    case: str, body: review_shapes.Decision, holder: _Holder, request: Request, system: System
) -> Any:
    """Take a case off the queue until there is new evidence, or put it back."""
    author = {"signed_in": False} | request.app.state.tokens.signature(holder, body.by)
    evidence = known(await system.cases.evidence(case), NO_CASE)
    time = format_time(wall_clock_us())
    decision = Decision(
        uuid.uuid4().hex, body.decision, time, note=body.note, evidence=evidence, **author
    )
    await system.decide(decision)
    return described(decision)


@router.post("/v1/events", status_code=202, response_model=shapes.EventsSent)
async def publish(body: shapes.Events, holder: _Holder, request: Request, system: System) -> Any:
    """Send transactions and ratings. Bad ones go too, and so reach the rejected topic."""
    signature = request.app.state.tokens.signature(holder, body.by) | {"reason": body.reason}
    events = [
        {name: _exact(value) for name, value in each if name != "signed_in"} | signature
        for each in body.events
    ]
    try:
        orjson.dumps(events)
    except TypeError as error:
        raise UsageError(f"an event cannot be sent: {error}") from None
    rejected = await system.client.check(events)
    return {"published": await system.publish(events), "rejected": rejected}


def _exact(value: object) -> object:
    """orjson cannot write an integer beyond 64 bits, and as text it is the same id."""
    return str(value) if isinstance(value, int) and abs(value) >= 2**63 else value
