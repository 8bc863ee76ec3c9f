"""`repstream replay` against a loop that only parses the file. Start-up counts for both."""

import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import orjson

from bench.cases import otc
from bench.figures import BenchError, Figure, ratios
from bench.rig import Rig, output_of, repstream, say
from bench.workload import Workload

_BARE_LOOP = "import orjson, sys\nfor line in open(sys.argv[1], 'rb'): orjson.loads(line)"


def run(rig: Rig) -> Iterator[Figure]:
    small = Workload(1000, 20, transactions=True)
    replay_s(rig, rig.file(small), small.ratings, {})  # the first ever run compiles the kernels
    for name, transactions in (("ratings alone", False), ("with transactions", True)):
        workload = rig.standard(transactions=transactions)
        path, ours, bare = rig.file(workload), [], []
        for _ in range(rig.repeat):
            ours.append(workload.events / replay_s(rig, path, workload.ratings, workload.settings))
            started = time.monotonic()
            output_of([sys.executable, "-c", _BARE_LOOP, path])
            bare.append(workload.events / (time.monotonic() - started))
        yield Figure(f"replay, {name}", ours, "events/s", at_least=250_000)
        yield Figure(f"bare orjson loop, {name}", bare, "events/s")
        yield Figure(f"replay / bare loop, {name}", ratios(ours, bare), "times", at_least=0.5)
    if not rig.otc.is_file():
        yield Figure("replay of Bitcoin OTC", remark=f"skipped: {otc.missing(rig)}")
        return
    rows = len(rig.otc.read_bytes().splitlines())
    flag = f"--columns={otc.COLUMNS}"
    seconds = [replay_s(rig, rig.otc, rows, otc.SETTINGS, flag) for _ in range(rig.repeat)]
    yield Figure("replay of Bitcoin OTC", seconds, "s")


def replay_s(rig: Rig, path: Path, ratings: int, settings: Mapping[str, str], *flags: str) -> float:
    started = time.monotonic()
    command = repstream("replay", path, "--format=jsonl", *flags)
    printed = output_of(command, {**rig.changes, **settings})
    seconds = time.monotonic() - started
    counted = sum(orjson.loads(line)["hidden"]["ratings"] for line in printed.splitlines())
    if counted != ratings:
        raise BenchError(f"replay counts {counted:,} ratings, not {ratings:,}")
    say(f"replay of {ratings:,} ratings: {seconds:.2f} s")
    return seconds
