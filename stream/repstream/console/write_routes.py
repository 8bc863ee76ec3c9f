"""Publishing and moderation. Each event carries who sent it and why."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Request

from repstream.console import access, moderating, review_shapes, shapes
from repstream.console.case_records import described
from repstream.console.parameters import System
from repstream.console.problems import responses
from repstream.errors import UsageError

router = APIRouter(tags=["write"], responses=responses(400, 401, 403, 413, 415, 422, 503))
_Sender = Annotated[access.Holder, Depends(access.may_send)]
_Holder = Annotated[access.Holder, Depends(access.may_write)]


@router.post(
    "/v1/orders", status_code=202, response_model=shapes.OrdersSent, responses=responses(404, 409)
)
async def moderate(body: shapes.Orders, holder: _Sender, request: Request, system: System) -> Any:
    """Send actions, dated now. Scores follow within a second or two. `erase` cannot be undone."""
    orders = [(each.type, each.model_dump(exclude={"type"})) for each in body.orders]
    holder.check(kind for kind, _ in orders)
    holder.check(["decision"] if body.case else [])  # naming a case keeps it open, or reopens it
    author = request.app.state.access.signature(holder, body.by)
    return await moderating.send(system, orders, author, body.reason, body.case, body.seen)


@router.post(
    "/v1/cases/{case}/decision", response_model=review_shapes.Decided, responses=responses(404, 409)
)
async def decide(
    case: str, body: review_shapes.Decision, holder: _Holder, request: Request, system: System
) -> Any:
    """Take a case off the queue until there is new evidence, or put it back.

    Dismissing releases its holds. It cannot be resolved while it has any.
    """
    author = request.app.state.access.signature(holder, body.by)
    decision = await moderating.decide(system, case, body.decision, author, body.note, body.seen)
    return described(decision)


@router.post("/v1/events", status_code=202, response_model=shapes.EventsSent)
async def publish(body: shapes.Events, holder: _Holder, request: Request, system: System) -> Any:
    """Send transactions and ratings. Bad ones go too, and so reach the rejected topic."""
    signature = request.app.state.access.signature(holder, body.by) | {"reason": body.reason}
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
