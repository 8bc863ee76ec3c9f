"""How long a score on request takes, through a real worker, Kafka and Redis.

    python bench/viewer.py bitcoin-otc.csv      rater, ratee, value on -10..10, time; no header
    python bench/viewer.py --synthetic 1000000  a graph with a few enormous hubs

Viewers and sellers are drawn in proportion to their ratings, so the busiest come up most. The
peer is Histos done the usual way: a breadth-first search over one Redis hash for each rater.
"""

import argparse
import csv
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import redis

from repstream.cli.shared.output import print_rows
from repstream.cli.shared.progress import note
from repstream.client import Client
from repstream.local.kafka import KafkaServer
from repstream.local.redis import RedisServer
from repstream.scores.registry import viewer_methods

TARGET_MS = 50
PEER_SECONDS = 20  # it has no bound on its work, so it gets one on its time
Rows = list[list[str]]


def synthetic(count: int) -> Rows:
    rng = np.random.default_rng(1)
    raters, ratees = (rng.random((2, count)) ** 4 * (count // 10)).astype(int)
    values, times = rng.integers(-5, 11, count), np.sort(rng.integers(30 * 86_400, size=count))
    table = np.column_stack((raters, ratees, values, 1_600_000_000 + times))
    return [[*map(str, row)] for row in table[raters != ratees].tolist()]


@contextmanager
def loaded_system(rows: Rows) -> Iterator[tuple[str, int]]:
    """One worker with four shards that holds these ratings. Gives Redis's URL and its pid."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kafka = KafkaServer(folder / "kafka").start()
        stack.callback(kafka.kill)
        cache = RedisServer(folder / "redis").start()
        stack.callback(cache.kill)
        (folder / "ratings.csv").write_text(
            "rater,ratee,value,time\n" + "".join(",".join(row) + "\n" for row in rows)
        )
        settings = {
            "broker": kafka.address,
            "redis": cache.url,
            "secret": "bench",
            "clock": "events",
            "scale": "-10..10",
        }
        variables = {f"REPSTREAM_{name.upper()}": text for name, text in settings.items()}
        command, place = (
            [sys.executable, "-m", "repstream"],
            {"cwd": folder, "env": os.environ | variables, "stdout": subprocess.DEVNULL},
        )
        worker = stack.enter_context(subprocess.Popen([*command, "worker"], **place))
        stack.callback(worker.kill)
        subprocess.run([*command, "publish", "ratings.csv", "--watermarks"], check=True, **place)
        subprocess.run([*command, "status", "--wait"], check=True, **place)
        yield cache.url, worker.pid


def peer_of(rows: Rows, cache: redis.Redis) -> Callable[[str, str], float | None]:
    given = defaultdict(dict)
    for rater, ratee, value, _ in rows:
        given[rater][ratee] = 0.55 + 0.045 * float(value)
    with cache.pipeline(transaction=False) as batch:
        for rater, ratings in given.items():
            batch.hset(f"peer:{rater}", mapping=ratings)
        batch.execute()

    def histos(viewer: str, seller: str) -> float | None:
        level, placed = {viewer: 3000.0}, {viewer}
        for _ in range(3):
            with cache.pipeline(transaction=False) as batch:
                for rater in level:
                    batch.hgetall(f"peer:{rater}")
                answers = batch.execute()
            sums = defaultdict(lambda: [0.0, 0.0])
            for weight, ratings in zip(level.values(), answers, strict=True):
                for ratee, text in ratings.items():
                    if ratee not in placed and (float(text) >= 0.5 or ratee == seller):
                        sums[ratee][0] += weight * float(text)
                        sums[ratee][1] += weight
            level = {user: 3000 * total / weight for user, (total, weight) in sums.items()}
            placed |= level.keys()
            if seller in level:
                return level[seller]
        return None

    return histos


def cpu_seconds(worker: int) -> float:
    """Of this process and the worker's main thread. NaN where Linux's counters are missing."""
    counters = Path(f"/proc/{worker}/schedstat")
    spent = int(counters.read_text().split()[0]) / 1e9 if counters.exists() else np.nan
    return time.process_time() + spent


def timed(
    worker: int,
    call: Callable[[str, str], object],
    pairs: list[tuple[str, str]],
    seconds: float = np.inf,
) -> dict[str, float]:
    """Elapsed time counts for the target. Processor time says more on a busy machine."""
    elapsed, cpu = [], []
    for pair in pairs:
        cpu_before, start = cpu_seconds(worker), time.perf_counter()
        call(*pair)
        elapsed.append(time.perf_counter() - start)
        cpu.append(cpu_seconds(worker) - cpu_before)
        if sum(elapsed) > seconds:
            break
    p50, p99 = (1000 * np.percentile(elapsed, [50, 99])).tolist()
    return {
        "requests": len(elapsed),
        "p50_ms": p50,
        "p99_ms": p99,
        "p99_cpu_ms": 1000 * float(np.percentile(cpu, 99)),
    }


def ask(client: Client, method: str, viewer: str, seller: str) -> None:
    assert method in client.viewer_scores([seller], viewer=viewer, methods=[method])[seller]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", type=Path)
    source.add_argument("--synthetic", type=int, metavar="RATINGS")
    parser.add_argument("--requests", type=int, default=500, help="for each method")
    args = parser.parse_args()
    rows = (
        [*csv.reader(args.file.read_text().splitlines())]
        if args.file
        else synthetic(args.synthetic)
    )
    rng = random.Random(1)
    pairs = [(rng.choice(rows)[0], rng.choice(rows)[1]) for _ in range(args.requests)]
    with loaded_system(rows) as (url, worker), Client(redis=url) as client:
        note("Loaded. Asking.")
        first = timed(worker, partial(ask, client, "histos"), pairs[:1])
        ours = {name: timed(worker, partial(ask, client, name), pairs) for name in viewer_methods()}
        peer = timed(
            worker,
            peer_of(rows, redis.Redis.from_url(url, decode_responses=True)),
            pairs,
            PEER_SECONDS,
        )
    table = [
        {"method": name} | times | {"p99_to_peer": times["p99_ms"] / peer["p99_ms"]}
        for name, times in (ours | {"peer": peer}).items()
    ]
    print_rows(table, "table")
    print(f"The first request builds the index: {first['p50_ms']:.0f} ms.")
    print(f"Load average: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")
    missed = [name for name, times in ours.items() if args.file and times["p99_ms"] > TARGET_MS]
    if missed:
        print(f"Over the target of {TARGET_MS} ms: {', '.join(missed)}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
