"""Answers the requests in `requests`, for a worker's shard or a replay's."""

from typing import Any

import numpy as np
import orjson

from repstream.engine.alerts import watch
from repstream.engine.queries.ledger import all_ratings
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.insight import finding, requests
from repstream.insight.explanation import explain
from repstream.insight.for_seller import explain_to_seller, letter
from repstream.insight.listing import list_alerts
from repstream.insight.review import reads
from repstream.insight.shopfront import shopfront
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
    if view == "ratings":
        start = request["starts"][shard.number] if request["starts"] else (0, 0)
        return all_ratings(shard, *start) if start else {"ratings": [], "next": None}
    if view == "review":
        return reads.read(report, shard, request)
    if view == "find":
        requests.check_page(0, request["count"])
        return finding.find(shard, request["text"], request["by"], request["count"])
    if view == "transaction":
        return finding.transaction(shard, *request["ids"])
    if (seller := report.find(request["seller"])) is None:
        return _unlisted(report, shard, request) if view == "explanation" else None
    if view == "rules":
        return explain_to_seller(_public(report, seller), shard.settings)
    if view == "shopfront":
        return shopfront(shard, seller)
    if view == "timeline":
        return timeline(report.ledger(seller), request.get("days"))
    return _explained(report, seller, request)


def _explained(report: Report, seller: int, request: dict[str, Any]) -> dict[str, Any]:
    ledger, start, count = report.ledger(seller), request["start"], request["count"]
    requests.check_page(start, count)
    found = explain(ledger, without=request["without"], start=start, count=count)
    return found | {"for_seller": letter(_public(report, seller), ledger.settings, found["answer"])}


def _unlisted(report: Report, shard: Shard, request: dict[str, Any]) -> dict[str, Any] | None:
    """A seller whose ratings all wait or were rejected has no scores, but has an explanation."""
    users = shard.facts.find_users(shard.secret.keys_of([request["seller"]]))
    found = (_explained(report, each, request) for each in shard.facts.sellers_of(users).tolist())
    return next((each for each in found if each["total"]), None)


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
