"""This checkout beside the last release: throughput, the way back from a kill, and the demo."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

from bench.cases.scale import cost_of, recovery_s
from bench.figures import BenchError, Figure, ratios
from bench.releases import LATEST, ROOT
from bench.rig import PATIENCE_S, Rig, output_of, say
from bench.system import Run, System, told, work_off
from bench.workload import Workload

_Result = TypeVar("_Result")
_EARNED = {"preset": "earned"}


def run(rig: Rig) -> Iterator[Figure]:
    for name, workload, settings in (
        ("earned, ratings alone", rig.standard(), _EARNED),
        ("default, with transactions", rig.standard(transactions=True), {}),
    ):
        ours, theirs = _paired(rig, partial(_run, rig, workload, settings))
        rate = ratios([each.seconds for each in theirs], [each.seconds for each in ours])
        yield Figure(f"{name}: rate / {LATEST}'s", rate, "times", at_least=0.97)
        cpu = ratios([each.cpu_s for each in ours], [each.cpu_s for each in theirs])
        yield Figure(f"{name}: CPU / {LATEST}'s", cpu, "times", at_most=1.03)


def run_recovery(rig: Rig) -> Iterator[Figure]:
    workload = rig.standard(times=10)

    def stale_s(release: str | None) -> float:
        with System(rig, rig.fill(workload), workload.settings | _EARNED, release) as system:
            cost_of(system, workload)
            return recovery_s(system, workload)

    return _times(rig, f"stale after a kill at {workload.ratings:,} ratings", stale_s, 0.5)


def run_demo(rig: Rig) -> Iterator[Figure]:
    return _times(rig, "a fresh clone's `make demo`", partial(_demo_s, rig), 0.7)


def _run(rig: Rig, workload: Workload, settings: dict[str, str], release: str | None) -> Run:
    return told(release or "this checkout", work_off(rig, workload, settings, release))


def _demo_s(rig: Rig, release: str | None) -> float:
    """It clones what is committed. The caches of packages, jars and kernels start empty."""
    ours = ("REPSTREAM_", "NUMBA_", "PYTHON", "MAKE", "VIRTUAL_ENV")
    variables = {name: text for name, text in os.environ.items() if not name.startswith(ours)}
    with tempfile.TemporaryDirectory(dir=rig.folder) as folder:
        clone, caches = Path(folder, "clone"), Path(folder, "caches")
        output_of(["git", "clone", "--no-checkout", ROOT, clone])
        output_of(["git", "-C", clone, "checkout", release or "HEAD", "--", "."])
        variables |= {"XDG_CACHE_HOME": str(caches)}
        variables |= {f"{tool}_CACHE_DIR": str(caches / tool) for tool in ("PIP", "UV")}
        command, started = ["make", "demo", f"PYTHON={sys.executable}"], time.monotonic()
        done = subprocess.run(
            command, cwd=clone, env=variables, capture_output=True, text=True, timeout=PATIENCE_S
        )
        if done.returncode:
            raise BenchError(f"make demo exited with {done.returncode}:\n{done.stderr[-3000:]}")
        return time.monotonic() - started


def _times(
    rig: Rig, name: str, measure: Callable[[str | None], float], at_most: float
) -> Iterator[Figure]:
    def seconds(release: str | None) -> float:
        found = measure(release)
        say(f"{release or 'this checkout'}: {found:.1f} s")
        return found

    ours, theirs = _paired(rig, seconds)
    yield Figure(name, ours, "s")
    yield Figure(f"the same under {LATEST}", theirs, "s")
    yield Figure(f"this checkout / {LATEST}", ratios(ours, theirs), "times", at_most=at_most)


def _paired(
    rig: Rig, measure: Callable[[str | None], _Result]
) -> tuple[list[_Result], list[_Result]]:
    """The two take turns to go first, since the first of a pair meets a colder broker."""
    found: dict[str | None, list[_Result]] = {None: [], LATEST: []}
    for number in range(rig.repeat):
        for release in reversed(found) if number % 2 else found:
            found[release].append(measure(release))
    return found[None], found[LATEST]
