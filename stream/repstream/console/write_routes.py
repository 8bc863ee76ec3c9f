"""Publishing and moderation. Each event carries who sent it and why."""

import uuid
from typing import Any

import orjson
from fastapi import APIRouter, Depends

from repstream.client.actions import action
from repstream.console import access, shapes
from repstream.console.backend import wall_clock_us
from repstream.console.parameters import System
from repstream.console.problems import responses
from repstream.errors import UsageError
from repstream.events.decode import decode
from repstream.events.records import Records, Source

router = APIRouter(
    tags=["write"],
    dependencies=[Depends(access.may_write)],
    responses=responses(400, 401, 403, 413, 422, 503),
)


@router.post("/v1/orders", status_code=202, response_model=shapes.OrdersSent)
async def moderate(body: shapes.Orders, system: System) -> Any:
    """Send orders, dated now. Scores follow within a second or two. `erase` cannot be undone."""
    signature = {"by": body.by, "reason": body.reason, "batch": uuid.uuid4().hex}
    events = [
        action(each.type, system.order_time_us(), **each.model_dump(exclude={"type"}), **signature)
        for each in body.orders
    ]
    return {"batch": signature["batch"], "published": await system.publish(events)}


@router.post("/v1/events", status_code=202, response_model=shapes.EventsSent)
async def publish(body: shapes.Events, system: System) -> Any:
    """Send transactions and ratings. Bad ones go too, and so reach the rejected topic."""
    events = [
        {name: _exact(value) for name, value in each} | {"by": body.by, "reason": body.reason}
        for each in body.events
    ]
    try:
        values = list(map(orjson.dumps, events))
    except TypeError as error:
        raise UsageError(f"an event cannot be sent: {error}") from None
    records = Records(Source(""), values, range(len(values)))
    rejections = decode(records, await system.scoring(), wall_clock_us()).rejections
    return {
        "published": await system.publish(events),
        "rejected": [
            {"index": each.position, "reason": each.reason, "message": each.message}
            for each in rejections
        ],
    }


def _exact(value: object) -> object:
    """orjson cannot write an integer beyond 64 bits, and as text it is the same id."""
    return str(value) if isinstance(value, int) and abs(value) >= 2**63 else value
