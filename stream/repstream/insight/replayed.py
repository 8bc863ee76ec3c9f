"""What the commands and `repstream.score` both ask of a finished replay."""

from collections.abc import Callable, Iterator
from typing import Any

from repstream.engine.alerts.episodes import every_warning
from repstream.engine.queries.graph import asking
from repstream.insight import requests
from repstream.insight.answers import respond
from repstream.insight.review.reads import in_process
from repstream.insight.review.rings import rings
from repstream.insight.viewpoint import Viewpoint
from repstream.replay import Replay


def alerts_of(replay: Replay, *, past: bool = False) -> list[dict[str, Any]]:
    """The warnings that are up, or with `past` that ever were. Rings come last."""
    report, request = replay.report(), requests.alerts()
    found = [ring.as_alert() for ring in rings(in_process(replay.shard))]
    found.sort(key=requests.alert_order)
    if past:
        return every_warning(replay.shard) + found
    alerts: list[dict[str, Any]] = []
    while request["starts"] != [None] and (part := respond(report, replay.shard, request)):
        alerts += part["alerts"]
        request["starts"] = [part["next"]]
    return sorted(alerts, key=requests.alert_order) + found


def seen_from(
    viewpoint: Viewpoint, replay: Replay, report: Callable[[float, float], None] | None = None
) -> Iterator[dict[str, Any]]:
    """Every seller's record, with the viewer's scores. `report` hears how many are done."""
    ask, count = asking([replay.shard]), len(replay.report().all_listed())
    for done, record in enumerate(replay.scores()):
        if report:
            report(done, count)
        record["hidden"].update(viewpoint.fields(record["seller"], ask) or {})
        yield record
