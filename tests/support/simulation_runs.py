"""Runs the seeded checks. For many more seeds than CI has time for:

python -m tests.support.simulation_runs faults --seeds 5000
"""

import argparse
from contextlib import nullcontext
from unittest import mock

from repstream.engine.scoring import big_sellers
from repstream.scores import summary
from repstream.times import DAY, HOUR
from tests.support.model_checks import check_live, check_replay
from tests.support.simulation import check_added_partition, check_faults

CHECKS = {
    "faults": check_faults,
    "added": check_added_partition,
    "model": check_replay,
    "live": check_live,
}
_SMALL_SUMMARIES = {  # so that markets of a few ticks and domains reach the limits
    "WINDOWS_US": {"30d": 5 * HOUR, "90d": 2 * DAY, "365d": 9 * DAY},
    "MAX_DOMAINS": 2,
}


def _big_from(seed):
    """Two seeds in five make sellers big after a few ratings, and give them many snapshots."""
    if seed % 5 > 1:
        return nullcontext()
    sizes = {"BIG_SELLER_ROWS": [1, 6][seed % 5], "SNAPSHOT_INTERVAL": 1 + seed % 3}
    return mock.patch.multiple(big_sellers, **sizes)


def run_seeds(name, seeds):
    """Yields what each seed's check gives. A failure says how to repeat it."""
    for seed in seeds:
        try:
            with _big_from(seed), mock.patch.multiple(summary, **_SMALL_SUMMARIES):
                result = CHECKS[name](seed)
        except Exception as error:
            again = f"python -m tests.support.simulation_runs {name} --first {seed} --seeds 1"
            error.add_note(f"Seed {seed} failed. To repeat it: {again}")
            raise
        yield result


def main():
    parser = argparse.ArgumentParser(description="Run a seeded check of the engine.")
    parser.add_argument("check", choices=CHECKS)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=1000, help="how many to run")
    args = parser.parse_args()
    passed = sum(1 for _ in run_seeds(args.check, range(args.first, args.first + args.seeds)))
    print(f"{passed} seeds passed")


if __name__ == "__main__":
    main()
