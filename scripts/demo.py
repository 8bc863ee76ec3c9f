"""`make demo`: a simulated marketplace under attack, through real Kafka, a worker and Redis."""

import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir
from pathlib import Path
from statistics import fmean
from typing import Any

import redis
from rich import box
from rich.console import Console
from rich.table import Table

from repstream.config import make_settings
from repstream.errors import RepstreamError
from repstream.local.commands import Command, environment_for
from repstream.local.program import read_from

# The user's own settings stay out, and a fixed secret gives the same public scores every time.
SETTINGS = make_settings(secret="the demo's secret, known to all", clock="events")
UP = ["up", "--kafka-port=0", "--redis-port=0", "--no-console", "--preset=earned"]
COLUMNS = ("seller", "attack", "real", "fake", "honest\naverage", "plain\naverage")
LEGEND = """\
All in stars, from 1 to 5. The honest average leaves out the fakes, which only the simulation can
tell apart. The plain average includes them. The hidden and public stars come from Redis: the
worker saw every rating, with no labels. In a ring, a few accounts rate many times; in a burst,
many new accounts rate at once. The public stars are drawn at random near the hidden ones.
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


def stars(cache: redis.Redis, kind: str, sellers: list[str]) -> list[float]:
    records = cache.mget([f"repstream:{kind}:seller:{seller}" for seller in sellers])
    return [json.loads(record)["stars"] for record in records]


def report(cache: redis.Redis) -> None:
    targets = {each["seller"]: each for each in read_lines("truth.jsonl") if each["attack"]}
    ratings: dict[str, dict[str, float]] = defaultdict(dict)
    for event in read_lines("market.jsonl"):
        if event["type"] == "rating":
            ratings[event["ratee"]][event["id"]] = event["value"]
    sellers = sorted(targets, key=lambda seller: targets[seller]["attack"])
    table = Table(*COLUMNS, "hidden\nstars", "public\nstars", box=box.SIMPLE_HEAD, pad_edge=False)
    plain_errors, hidden_errors = [], []
    hidden, public = stars(cache, "hidden", sellers), stars(cache, "public", sellers)
    for seller, score, shown in zip(sellers, hidden, public, strict=True):
        fakes = set(targets[seller]["fake_ratings"])
        real = [value for rating, value in ratings[seller].items() if rating not in fakes]
        honest, plain = fmean(real), fmean(ratings[seller].values())
        plain_errors.append(abs(plain - honest))
        hidden_errors.append(abs(score - honest))
        figures = [f"{figure:.2f}" for figure in (honest, plain, score, shown)]
        table.add_row(seller, targets[seller]["attack"], str(len(real)), str(len(fakes)), *figures)
    console.print(table)
    console.print(" ".join(LEGEND.split()), "", sep="\n")
    console.print(
        f"Mean distance from the honest average: plain average {fmean(plain_errors):.3f}, "
        f"hidden stars {fmean(hidden_errors):.3f}.",
        style="bold",
        soft_wrap=True,
    )


def demonstrate() -> None:
    run("simulate", "--attack=ring", "--attack=burst", "--out=market.jsonl", "--truth=truth.jsonl")
    show(*UP)
    console.print("Starting Kafka, Redis and a worker. The first run also fetches and compiles.")
    with Up("up", UP, SETTINGS, Path.cwd()) as up:
        servers = {name: up.addresses()[name] for name in ("broker", "redis")}
        console.print(f"Kafka is at {servers['broker']} and Redis at {servers['redis']}.")
        run("publish", "market.jsonl", "--watermarks", servers=servers)
        run("status", "--wait", servers=servers)
        with redis.Redis.from_url(servers["redis"]) as cache:
            report(cache)
    console.print("All stopped. To keep a system running: .venv/bin/repstream up --preset earned")


if __name__ == "__main__":
    try:
        with tempfile.TemporaryDirectory(prefix="repstream-demo-") as folder, chdir(folder):
            demonstrate()
    except (RepstreamError, subprocess.TimeoutExpired) as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
