"""`make demo`: a simulated marketplace under attack, through real Kafka, a worker and Redis."""

import json
import subprocess
import sys
import tempfile
import threading
from contextlib import chdir
from pathlib import Path
from statistics import fmean
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from repstream.client import Client
from repstream.config import make_settings
from repstream.errors import RepstreamError
from repstream.insight.review import screening
from repstream.local.commands import Command, environment_for
from repstream.local.program import read_from

# The user's own settings stay out.
SETTINGS = make_settings(secret="the demo's secret, known to all", clock="events")
UP = ["up", "--kafka-port=0", "--redis-port=0", "--no-console", "--preset=open", "--set=items=true"]
PRODUCTS = ("kettle", "lamp", "tent", "chair", "radio", "boots", "clock", "kite", "pan", "rug")
LEGEND = """\
In a ring, a few accounts rate many times; in a burst, many new accounts rate at once. Only the
simulation knows the fakes, and so the honest average. The plain average is SQL's. The last three
columns are the seller's summary in Redis: the ratings that automod holds, the average of the
others, and the stars, which also weigh each rating.
"""
console = Console(highlight=False, markup=False)


class Up(Command):
    start_patience_s = 900  # the first run fetches Kafka and compiles the kernels

    def addresses(self) -> dict[str, str]:
        ready = [line for line in read_from(self.log, 0)[0] if line.startswith("ready ")]
        return dict(word.split("=", 1) for line in ready for word in line.split()[1:])

    def answers(self) -> bool:
        return bool(self.addresses())


def show(*words: str) -> None:
    console.print(f"$ repstream {' '.join(words)}", style="bold", soft_wrap=True)


def run(*words: str, servers: dict[str, str] | None = None) -> None:
    show(*words)
    command = [sys.executable, "-m", "repstream", *words]
    environment = environment_for(make_settings(**servers or {}))
    if subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, timeout=300).returncode:
        raise RepstreamError(f"{words[0]} failed")


def read_lines(name: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in Path(name).read_text().splitlines()]


def add_products() -> list[dict[str, Any]]:
    """Each seller has one product, which several others sell too. Gives the ratings."""
    events = read_lines("market.jsonl")
    ratings = [event for event in events if event["type"] == "rating"]
    for rating in ratings:
        rating["item"] = PRODUCTS[int(rating["ratee"].rpartition("-")[2]) % len(PRODUCTS)]
    Path("market.jsonl").write_text("\n".join(map(json.dumps, events)))
    return ratings


def table_of(*columns: str) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False)


def show_sellers(client: Client, ratings: list[dict[str, Any]]) -> None:
    targets = [each for each in read_lines("truth.jsonl") if each["attack"]]
    summaries = client.summaries([each["seller"] for each in targets])
    averages = "honest\naverage", "plain\naverage"
    table = table_of("seller", "attack", "real", "fake", *averages, "held", "average", "stars")
    errors = []
    for target in sorted(targets, key=lambda each: each["attack"]):
        seller, fakes = target["seller"], set(target["fake_ratings"])
        values = {each["id"]: each["value"] for each in ratings if each["ratee"] == seller}
        real, summary = [values[each] for each in values.keys() - fakes], summaries[seller]
        honest, plain = fmean(real), fmean(values.values())
        errors.append((abs(plain - honest), abs(summary["average"] - honest)))
        cells = f"{len(real)} {len(fakes)} {honest:.2f} {plain:.2f} {summary['held']}"
        cells += f" {summary['average']:.2f} {summary['stars']:.2f}"
        table.add_row(seller, target["attack"], *cells.split())
    console.print(table)
    console.print(" ".join(LEGEND.split()), "", sep="\n")
    plain, shown = map(fmean, zip(*errors, strict=True))
    console.print(
        f"Mean distance from the honest average: plain average {plain:.3f}, "
        f"with automod {shown:.3f}.",
        style="bold",
        soft_wrap=True,
    )


def show_products(client: Client) -> None:
    table = table_of("best products", "ratings", "average", *(f"{n} star" for n in "54321"), "held")
    for name, item in client.items([name for name, _ in client.best(3, of="items")]).items():
        bins = [f"{item['histogram'][n] / item['count']:.0%}" for n in "54321"]
        table.add_row(
            name, f"{item['count']:,}", f"{item['average']:.2f}", *bins, str(item["held"])
        )
    console.print(table)


def demonstrate() -> None:
    run("simulate", "--attack=ring", "--attack=burst", "--out=market.jsonl", "--truth=truth.jsonl")
    ratings = add_products()
    show(*UP)
    console.print("Starting Kafka, Redis and a worker. The first run also fetches and compiles.")
    threading.Thread(target=screening.warm_up, daemon=True).start()  # on the core that is idle
    with Up("up", UP, SETTINGS, Path.cwd()) as up:
        servers = {name: up.addresses()[name] for name in ("broker", "redis")}
        console.print(f"Kafka is at {servers['broker']} and Redis at {servers['redis']}.")
        run("publish", "market.jsonl", servers=servers)
        run("status", "--wait", servers=servers)
        run("automod", "--once", "--set=hold_for=90d", servers=servers)  # the rings are old
        run("status", "--wait", servers=servers)
        with Client(make_settings(**servers)) as client:
            show_sellers(client, ratings)
            show_products(client)
    console.print("All stopped. For a live one with the console: .venv/bin/repstream up --demo")


if __name__ == "__main__":
    try:
        with tempfile.TemporaryDirectory(prefix="repstream-demo-") as folder, chdir(folder):
            demonstrate()
    except (RepstreamError, subprocess.TimeoutExpired) as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
