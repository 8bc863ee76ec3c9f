"""Adds what only the rejected topic knows of a rating: why, and those that reached no shard."""

import contextlib
from typing import Any

import ijson

from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.shapes import FoundRating
from repstream.times import format_time, parse_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.rejected import newest_rejected

_MOST_READ = 5000  # of the rejections that hold the id as part of their text


async def with_rejections(
    settings: Settings, name: str, found: list[FoundRating]
) -> list[FoundRating]:
    """`found` is what the shards have with this id. If Kafka is down, that will have to do."""
    try:
        async with Cluster(settings) as cluster:
            rejections = await newest_rejected(cluster, _MOST_READ, None, search=name)
    except RepstreamError:
        if found:
            return found
        raise
    by_source = {str(each["source"]): each for each in found}
    for rejection in rejections:
        source = str(rejection["source"])
        if source not in by_source and (rating := _rating_in(rejection, name)):
            by_source[source] = rating
        if source in by_source:
            why = f"It was rejected: {rejection['message']}."
            by_source[source].update({"why": why, "reason": rejection["reason"]})
    return list(by_source.values())


def _rating_in(rejection: dict[str, Any], name: str) -> FoundRating | None:
    """Any of its fields may be what is wrong with it."""
    event: dict[str, Any] = {}
    with contextlib.suppress(ijson.JSONError, ValueError):  # a long one is cut short
        for field, value in ijson.kvitems(rejection["event"].encode(), "", use_float=True):
            event[field] = value
    if event.get("type") != "rating" or str(event.get("id")) != name:
        return None
    rater, ratee = (str(event[n]) if n in event else None for n in ("rater", "ratee"))
    time = None
    with contextlib.suppress(ValueError):
        time = format_time(parse_time(event.get("time")))
    return {
        "id": name,
        "status": "rejected",
        "why": "",
        "reason": None,
        "rater": rater,
        "ratee": ratee,
        "value": event["value"] if type(event.get("value")) in (int, float) else None,
        "time": time,
        "source": rejection["source"],
    }
