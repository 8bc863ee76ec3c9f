"""The page on moving in, followed with a real shop's orders."""

import csv
import os
import subprocess
import sys
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.manual import blocks
from tests.support.system import data_file

PAGE = "docs/moving-in.md"
WENT_LIVE, EXPORTED, THE_END = "2018-03-01", "2018-03-20", "2018-10-15"


def events_of(lines):
    """What the shop's own application would send."""
    orders, events = defaultdict(list), []
    for line in lines:
        orders[line["order_id"], line["buyer"], line["seller"]].append(line)
    for (order, buyer, seller), own in orders.items():
        category, *others = {line["category"] for line in own}
        events.append(
            {"type": "transaction", "id": order, "buyer": buyer, "seller": seller}
            | {"price": float(sum(Decimal(line["price"]) for line in own))}
            | {"domain": None if others else category, "time": own[0]["purchase_time"]}
        )
        events += (
            {"type": "rating", "id": line["review_id"], "transaction": order, "rater": buyer}
            | {"ratee": seller, "item": line["product_id"]}
            | {"value": int(line["rating"]), "time": line["time"]}
            for line in own
            if line["rating"]
        )
    return sorted(events, key=lambda event: event["time"])


def save_table(path, lines):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(lines[0]))
        writer.writeheader()
        writer.writerows(lines)


@pytest.mark.servers
def test_a_table_and_live_events_that_overlap_give_the_replay_of_the_whole(system):
    with data_file("olist-lines.csv").open(newline="") as file:
        lines = [
            line | {"review_id": f"{line['order_id']}-{line['product_id']}"}
            for line in csv.DictReader(file)
        ]
    past = [
        line if line["time"] < EXPORTED else line | {"rating": "", "time": ""}
        for line in lines
        if line["purchase_time"] < EXPORTED
    ]
    live = [event for event in events_of(lines) if event["time"] >= WENT_LIVE]
    save_table(system.folder / "whole.csv", lines)
    save_table(system.folder / "reviews.csv", past)
    (system.folder / "repstream.toml").write_text(*blocks(PAGE, "toml"))

    system.start_workers()
    system.produce(event for event in live if event["time"] < EXPORTED)
    system.watermark(EXPORTED)
    assert system.wait()["waiting"] > 50
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", "".join(blocks(PAGE, "sh"))],
        env=system.environment() | {"PATH": path},
        cwd=system.folder,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "will be late" in done.stderr
    assert "Nothing was changed" in done.stderr
    system.produce(event for event in live if event["time"] >= EXPORTED)
    system.watermark(THE_END)
    system.wait()

    flags = "whole.csv", "--keep-ids", "--columns=trade_time=purchase_time"
    assert system.export() == system.replay(*flags) != ""
    items = system.run("export", "--items", "--format=jsonl").stdout
    assert items == system.replay(*flags, "--items") != ""
