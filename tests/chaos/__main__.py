"""`make chaos`: seeded faults on real processes. Every run must export what `replay` prints."""

import argparse
import contextlib
import io
import random
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.chaos import faults
from tests.chaos.run import EVERYTHING, REDIS_SETUPS, Run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100, help="how many")
    parser.add_argument("--seed", type=int, default=1, help="of the first run")
    parser.add_argument("--workers", type=int, default=2, help="as a rule; some join and leave")
    parser.add_argument("--shards", type=int, help="at the start; by default two for each worker")
    parser.add_argument("--redis", choices=REDIS_SETUPS, default="plain")
    parser.add_argument("--preset", help="such as earned. With open come items, aspects and topics")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    args = parser.parse_args()
    options = {name: vars(args)[name] for name in ("workers", "shards", "redis", "preset")}
    options = {name: value for name, value in options.items() if value}
    options |= EVERYTHING if args.preset == "open" else {}
    options |= dict(each.split("=", 1) for each in args.set)
    seed, done, checked = args.seed, Counter(), Counter()
    while done.total() < args.faults:
        brokers = 3 if seed % 3 == 0 else 1
        chosen = list(faults.ON_THREE_BROKERS if brokers == 3 else faults.ON_ONE_BROKER * 2)
        random.Random(seed).shuffle(chosen)
        chosen = chosen[: args.faults - done.total()]
        checked += _run(seed, brokers, chosen, options)
        done.update(fault.__name__ for fault in chosen)
        seed += 1
    print(f"exact through {done.total()} faults: {dict(done)}\nchecked: {dict(checked)}")


def _run(seed, brokers, chosen, options):
    folder, started = Path(tempfile.mkdtemp(prefix="repstream-chaos-")), time.monotonic()
    print(f"seed {seed}, {brokers} broker(s), logs in {folder}", flush=True)
    run = Run(folder, seed, brokers, **options)
    quiet = contextlib.redirect_stdout(io.StringIO())  # the workers' logs are in the folder
    with (folder / "faults.log").open("w", buffering=1) as log, quiet:
        counts = run.go(chosen, lambda name: print(time.strftime("%T"), name, file=log))
    print(f"  exact after {len(chosen)} faults in {time.monotonic() - started:.0f} s", flush=True)
    for words in run.exits:
        print(f"  a worker exited and was restarted: {words}")
    shutil.rmtree(folder)
    return counts


main()
