"""A replay's main views as one file: the page's own code, with the data inside."""

import base64
import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from repstream.console.listing import newest_alerts
from repstream.console.page import page_files
from repstream.engine.queries.directory import rows_of
from repstream.engine.queries.report import Report
from repstream.insight import requests
from repstream.insight.answers import respond
from repstream.replay import Replay
from repstream.times import format_time

MOST_LISTED, MOST_ALERTS, MOST_DETAILED, MOST_RATINGS = 5000, 300, 200, 100
DETAIL_BYTES = 8_000_000


def report_page(replay: Replay, rejected: Mapping[str, int]) -> str:
    files = page_files()
    style = "".join(files[name] for name in sorted(files) if name.endswith(".css"))
    # A module in a data: address has no folder, so its imports go by bare name through the map.
    modules = {
        name: _address("text/javascript", re.sub(r' from "\./', ' from "', text))
        for name, text in sorted(files.items())
        if name.endswith(".js")
    }
    imports = orjson.dumps({"imports": modules}).decode()
    policy = (
        f"default-src 'none'; script-src data: {_hash(imports)}; style-src {_hash(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    data = orjson.dumps(_data(replay, rejected), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    data = data.replace("<", r"\u003c")  # no id can close the element
    before, _, after = files["index.html"].split("<!-- files -->")
    return (
        f'{before}<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<link rel="icon" href="{_address("image/svg+xml", files["icon.svg"])}">\n'
        f"<style>{style}</style>\n"
        f'<script type="application/json" id="data">{data}</script>\n'
        f'<script type="importmap">{imports}</script>\n'
        f'<script type="module" src="{modules["main.js"]}"></script>{after}'
    )


def _data(replay: Replay, rejected: Mapping[str, int]) -> dict[str, Any]:
    report, shard = replay.report(), replay.shard
    everyone = report.all_listed()
    raised = respond(report, shard, requests.alerts(MOST_ALERTS))
    assert raised is not None
    alerts = newest_alerts(raised, 0, MOST_ALERTS)
    warned = [report.find(each["seller"]) for each in alerts["alerts"]]
    busiest = everyone[np.argsort(-report.public_ratings(everyone), kind="stable")[:MOST_LISTED]]
    listed = np.array([*dict.fromkeys([*warned, *busiest.tolist()])][:MOST_LISTED], np.int64)
    rows, hidden = rows_of(report, shard, listed), report.hidden(listed)
    for row, scores in zip(rows, hidden, strict=True):
        del row["tie"]
        row["alerts"] = scores["alerts"]
    closed_us = (shard.closed + 1) * shard.rules.tick_us
    status: dict[str, Any] = {
        "processed": replay.accepted,
        "closed": format_time(closed_us) if shard.closed >= 0 else None,
        "sellers": len(everyone),
        "waiting": replay.waiting,
        "rejected": dict(rejected),
        "problems": [],
    }
    details = _details(replay, report, report.public(listed[:MOST_DETAILED]), hidden)
    return {"status": status, "alerts": alerts, "sellers": rows, "details": details}


def _details(
    replay: Replay, report: Report, public: list[dict[str, Any]], hidden: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    details, room = [], DETAIL_BYTES
    for shown, scores in zip(public, hidden, strict=False):
        asked = {
            "timeline": requests.about("timeline", shown["seller"]),
            "explanation": requests.explanation(shown["seller"], (), 0, MOST_RATINGS),
        }
        detail = {name: respond(report, replay.shard, each) for name, each in asked.items()}
        room -= len(orjson.dumps(detail, option=orjson.OPT_SERIALIZE_NUMPY))
        if room < 0:
            break
        details.append({"public": shown, "hidden": scores, **detail})
    return details


def _address(kind: str, text: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
