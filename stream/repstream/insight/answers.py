"""Answers the requests in `requests`, for a worker's shard or a replay's."""

from typing import Any

import numpy as np
import orjson

from repstream.engine.alerts import watch
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.insight import requests
from repstream.insight.explanation import explain
from repstream.insight.for_seller import explain_to_seller
from repstream.insight.listing import list_alerts
from repstream.insight.review import reads
from repstream.insight.timeline import timeline


def answer(report: Report, shard: Shard, request: dict[str, Any]) -> bytes:
    """JSON. It is null where the seller is not on this shard."""
    return orjson.dumps(respond(report, shard, request), option=orjson.OPT_SERIALIZE_NUMPY)


def respond(report: Report, shard: Shard, request: dict[str, Any]) -> dict[str, Any] | None:
    if request.get("version") != requests.VERSION:
        raise RepstreamError("the workers and this reader are of different releases")
    view = request["view"]
    if view == "alerts":
        return _alerts(report, shard, request)
    if view == "review":
        return reads.read(report, shard, request)
    if (seller := report.find(request["seller"])) is None:
        return None
    if view == "rules":
        return explain_to_seller(_public(report, seller), shard.settings)
    if view == "timeline":
        return timeline(report.ledger(seller), request.get("days"))
    start, count = request["start"], request["count"]
    requests.check_page(start, count)
    return explain(report.ledger(seller), without=request["without"], start=start, count=count)


def _alerts(report: Report, shard: Shard, request: dict[str, Any]) -> dict[str, Any]:
    if request["seller"] is None:
        sellers = watch.warned(shard)
    else:
        row = report.find(request["seller"])
        sellers = np.array([] if row is None else [row], np.int64)
    start = request["starts"][shard.number] if request["starts"] else 0
    return list_alerts(shard, sellers, start, request["count"])


def _public(report: Report, seller: int) -> dict[str, Any]:
    sellers = np.array([seller])
    public = report.public(sellers)[0]
    return public if report.published(sellers)[0] else {**public, "as_of": None}
