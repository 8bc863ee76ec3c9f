"""Runs the benchmarks on servers of their own, prints a table, and saves it as JSON."""

import argparse
import os
import platform
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import orjson
import psutil

from bench.cases import (
    ages,
    automod,
    bridge,
    console,
    frames,
    growth,
    history,
    latency,
    otc,
    outputs,
    peers,
    release,
    replay,
    scale,
    shards,
    tick,
)
from bench.figures import BenchError, Figure, SkippedError, row
from bench.rig import Rig
from repstream.cli.shared.options import setting_flags
from repstream.config import make_settings
from repstream.errors import RepstreamError
from repstream.local import binaries

ROOT = Path(__file__).parents[1]
OTC = ROOT.parent / "shared" / "data" / "bitcoin-otc.csv"
Case = Callable[[Rig], Iterator[Figure]]
DEFAULT_CASES: dict[str, Case] = {
    "peers": peers.run,
    "replay": replay.run,
    "frames": frames.run,
    "otc": otc.run,
    "latency": latency.run,
    "scale": scale.run,
    "ages": ages.run,
    "newcomers": ages.run_newcomers,
    "giant": ages.run_giant,
    "growth": growth.run,
    "history": history.run,
    "tick": tick.run,
    "shards": shards.run,
    "open": outputs.run_open,
    "open_delay": outputs.run_open_delay,
    "items": outputs.run_items,
    "hidden_topic": outputs.run_hidden_topic,
    "bridge": bridge.run,
    "console": console.run,
    "automod": automod.run,
    "release": release.run,
    "recovery": release.run_recovery,
}
OTHER_CASES: dict[str, Case] = {
    "worker": peers.run_ours,
    "streams": peers.run_streams,
    "demo": release.run_demo,
}
CASES = DEFAULT_CASES | OTHER_CASES


def main(words: list[str]) -> int:
    if words[:1] == ["viewer"]:
        graph = [str(OTC)] if OTC.is_file() else ["--synthetic", "1000000"]
        return subprocess.call([sys.executable, "-m", "bench.viewer", *(words[1:] or graph)])
    args = _arguments(words)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    saved = {"version": 1, **_circumstances(args), "cases": {}}
    args.output.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="repstream-bench-")))
        rig = Rig(folder, stack, args.size, args.repeat, args.otc, args.changes, args.trials)
        if args.size != 1:
            print(f"The size is {args.size:g}, and the targets are meant for size 1.")
        for name in args.cases or DEFAULT_CASES:
            saved["cases"][name] = _run_case(name, rig)
            args.output.write_bytes(orjson.dumps(saved, option=orjson.OPT_INDENT_2))
    print(f"\nSaved as {args.output}")
    return int(any("failed" in each for each in saved["cases"].values()))


def _run_case(name: str, rig: Rig) -> dict[str, Any]:
    """A case that fails keeps its figures so far, and the next one still runs."""
    print("\n" + row(name.upper(), "median", "", "spread", "target"), flush=True)
    started, figures, outcome = time.monotonic(), [], {}
    try:
        for figure in CASES[name](rig):
            figures.append(figure.record())
            print(figure.line(), flush=True)
    except SkippedError as reason:
        outcome = {"skipped": str(reason)}
    except (BenchError, RepstreamError) as error:
        outcome = {"failed": str(error)}
    except Exception:
        outcome = {"failed": traceback.format_exc()}
    for word, reason in outcome.items():
        print(f"{word}: {reason}", flush=True)
    return {"figures": figures, **outcome, "seconds": round(time.monotonic() - started, 1)}


def _arguments(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add(
        "cases",
        nargs="*",
        metavar="CASE",
        help=f"{', '.join(DEFAULT_CASES)} (default: all of these); {', '.join(OTHER_CASES)}; "
        "or viewer, alone",
    )
    add("--size", type=float, default=1.0, help="times the full workloads, 0.001 to 4 (default 1)")
    add("--repeat", type=int, default=3, help="rounds of the shorter runs (default 3)")
    add("--otc", type=Path, default=OTC, metavar="FILE", help="Bitcoin OTC's ratings")
    add("--no-trials", dest="trials", action="store_false", help="do not tune the peers first")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a setting of ours")
    add(
        "--output",
        type=Path,
        default=ROOT / "build" / "bench" / time.strftime("%Y-%m-%dT%H%M%SZ.json", time.gmtime()),
        metavar="FILE",
        help="for the JSON (default: under build/bench)",
    )
    args = parser.parse_intermixed_args(words)
    if unknown := [name for name in args.cases if name not in CASES]:
        parser.error(f"no case {unknown[0]!r}: choose from {', '.join(CASES)}, or viewer alone")
    if not (0.001 <= args.size <= 4 and args.repeat >= 1):
        parser.error("--size goes from 0.001 to 4, and --repeat from 1 up")
    try:
        args.changes = setting_flags(args)
        make_settings(**args.changes)
    except RepstreamError as error:
        parser.error(str(error))
    return args


def _circumstances(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "size": args.size,
        "repeat": args.repeat,
        "trials": args.trials,
        "changed_settings": args.changes,
        "machine": {
            "system": platform.platform(),
            "python": platform.python_version(),
            "java": _version(binaries.java()),
            "redis": _version(binaries.redis_server()),
            "cores": os.cpu_count(),
            "memory_bytes": psutil.virtual_memory().total,
            "load_before": os.getloadavg()[0],
        },
    }


def _version(program: Path) -> str:
    return subprocess.check_output([program, "--version"], text=True).partition("\n")[0]


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
