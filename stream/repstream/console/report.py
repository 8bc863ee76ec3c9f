"""A replay's main views as one file: the page's own code, with the data inside."""

import base64
import hashlib
import re
from collections.abc import Mapping
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import orjson

from repstream.console.listing import Listing
from repstream.console.page import page_files
from repstream.engine.queries.directory import answer_sellers, rows_of
from repstream.insight import requests
from repstream.insight.answers import respond
from repstream.insight.review import cases, evidence
from repstream.insight.review.cases import Case
from repstream.insight.review.reads import in_process
from repstream.insight.review.rings import Ring, rings
from repstream.insight.review.shards import Shards
from repstream.replay import Replay
from repstream.times import format_time

MOST_LISTED, MOST_CASES, MOST_DETAILED, MOST_RATINGS = 5000, 300, 200, 100
MOST_RINGS, MOST_SUSPECTS = 20, 200
DETAIL_BYTES = 12_000_000
_UNDECIDED = {"state": "open", "decision": None, "up": True, "acted": None}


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
    shards = in_process(shard)
    found = rings(shards)
    queue = cases.by_stake([*cases.warned(shards), *map(cases.of_ring, found)])
    warned = [report.find(each["seller"]) for case in queue[:MOST_CASES] for each in case.sellers]
    busiest = everyone[np.argsort(-report.public_ratings(everyone), kind="stable")[:MOST_LISTED]]
    lowest = Listing.model_validate({"sort": "score", "order": "ascending", "count": MOST_DETAILED})
    worst = lowest.page([answer_sellers(report, shard, lowest.question())])["sellers"]
    # In turns, so that the top of each list that a reader will open has details.
    lists = warned, busiest.tolist(), [report.find(each["seller"]) for each in worst]
    chosen = dict.fromkeys(each for each in chain(*zip_longest(*lists)) if each is not None)
    listed = np.array([*chosen][:MOST_LISTED], np.int64)
    rows, hidden = rows_of(report, shard, listed), report.hidden(listed)
    for row, scores in zip(rows, hidden, strict=True):
        del row["tie"]
        row.update(alerts=scores["alerts"], mean=scores["mean"], average=scores.get("average"))
    closed_us = (shard.closed + 1) * shard.rules.tick_us
    status: dict[str, Any] = {
        "processed": replay.accepted,
        "closed": format_time(closed_us) if shard.closed >= 0 else None,
        "sellers": len(everyone),
        "waiting": replay.waiting,
        "rejected": dict(rejected),
        "problems": [],
        "known": True,
    }
    return {
        "status": status,
        "cases": {
            "total": len(queue),
            "cases": [c.shown() | _UNDECIDED for c in queue[:MOST_CASES]],
        },
        "rings": [_of_ring(shards, case) for case in [c for c in queue if c.ring][:MOST_RINGS]],
        "sellers": rows,
        "records": [
            {"public": shown, "hidden": scores}
            for shown, scores in zip(report.public(listed), hidden, strict=True)
        ],
        "details": _details(replay, found, report.names(listed[:MOST_DETAILED])),
    }


def _of_ring(shards: Shards, case: Case) -> dict[str, Any]:
    assert case.ring is not None
    review = evidence.review_ring(shards, case.ring)
    return _shortened(case, review) | {"picture": cases.picture(case.ring)}


def _shortened(case: Case | None, review: dict[str, Any]) -> dict[str, Any]:
    shown: dict[str, Any] = {"rings": [], "picture": None, "history": []}
    shown["case"] = case and case.shown() | _UNDECIDED
    return shown | review | {"suspects": review["suspects"][:MOST_SUSPECTS]}


def _details(replay: Replay, found: list[Ring], sellers: list[str]) -> list[tuple[str, Any]]:
    details, room, report, shards = [], DETAIL_BYTES, replay.report(), in_process(replay.shard)
    for seller in sellers:
        asked = {view: requests.about(view, seller) for view in ("timeline", "shopfront")}
        asked["explanation"] = requests.explanation(seller, (), 0, MOST_RATINGS)
        detail = {name: respond(report, replay.shard, each) for name, each in asked.items()}
        row = np.array([report.find(seller)])
        if detail["shopfront"] and report.summarised(row)[0]:
            detail["shopfront"]["summary"] = report.summaries(row)[0]
        if review := evidence.review_seller(shards, seller, found):
            detail["review"] = _shortened(*review)
        room -= len(orjson.dumps(detail, option=orjson.OPT_SERIALIZE_NUMPY))
        if room < 0:
            break
        details.append((seller, detail))
    return details


def _address(kind: str, text: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
