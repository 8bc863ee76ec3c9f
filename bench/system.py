"""Real worker processes on the rig's servers, and what can be measured of them from outside."""

import asyncio
import re
import time
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import orjson
import psutil

from bench.figures import BenchError
from bench.peers import job
from bench.releases import environment_of
from bench.rig import PATIENCE_S, Rig, environment, repstream, say
from bench.topics import delete_all_but_inputs
from bench.workload import Workload
from repstream.config import make_settings
from repstream.local.ports import HOST, free_port
from repstream.local.process import Tethered
from repstream.times import SECOND, parse_time
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus

_Found = TypeVar("_Found")
_POLL_S = 0.04  # polling takes CPU from the worker
_QUIET_S = 1.0
_AT_WORK = re.compile(rb'^\{"time":"([^"]+)".*working on shards \[([\d, ]*)\]', re.M)
_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Worker:
    def __init__(self, rig: Rig, settings: Mapping[str, str], release: str | None) -> None:
        self.log = rig.folder / f"{rig.name('worker')}.log"
        self._address = f"{HOST}:{free_port()}"
        variables = environment({**settings, "metrics_address": self._address})
        variables |= environment_of(release) if release else {}
        with self.log.open("wb") as output:
            self.process = Tethered(repstream("worker"), output=output, environment=variables)
        self._watched = psutil.Process(self.process.pid)
        self.peak_bytes = 0

    def assignments(self) -> list[tuple[float, list[int]]]:
        """When it began to fetch after each rebalance, as Unix time, and for which shards."""
        return [
            (parse_time(moment.decode()) / SECOND, orjson.loads(b"[%s]" % shards))
            for moment, shards in _AT_WORK.findall(self.log.read_bytes())
        ]

    def cpu_s(self) -> float:
        return sum(self._watched.cpu_times()[:2])

    def resident_bytes(self) -> int:
        resident = self._watched.memory_info().rss
        self.peak_bytes = max(self.peak_bytes, resident)
        return resident

    def metric(self, name: str) -> float:
        """Summed over its labels."""
        with _LOOPBACK.open(f"http://{self._address}/metrics", timeout=PATIENCE_S) as page:
            lines = page.read().decode().splitlines()
        values = [line for line in lines if line.startswith((f"{name} ", f"{name}{{"))]
        if not values:
            raise BenchError(f"the worker has no metric {name}")
        return sum(float(line.rpartition(" ")[2]) for line in values)

    def kill(self) -> None:
        self.process.finish(0)


@dataclass(frozen=True)
class Run:
    seconds: float  # from the first fetch until Redis was current
    cpu_s: float
    checkpoints: float | None = None  # finished within that time; a peer has none


class System:
    """Leaving it kills the workers, and leaves only the input topics.

    Its workers run this checkout, or the commit that `release` names.
    """

    def __init__(
        self, rig: Rig, prefix: str, settings: Mapping[str, str], release: str | None = None
    ) -> None:
        self._rig, self._release, self.variables = rig, release, rig.settings(prefix, settings)
        self.settings = make_settings(**self.variables)
        self.keys = RedisKeys(prefix)
        self.workers: list[Worker] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        for worker in list(self.workers):
            self.kill(worker)
        if kind is not KeyboardInterrupt:
            self._rig.redis.flushall()
            asyncio.run(delete_all_but_inputs(self.settings))

    def launch(self) -> Worker:
        self.workers.append(Worker(self._rig, self.variables, self._release))
        return self.workers[-1]

    def kill(self, worker: Worker) -> None:
        self.workers.remove(worker)
        worker.kill()

    def start_idle(self, count: int = 1) -> None:
        """Returns once the workers have shared out the shards, and each shard has reported."""

        def settled() -> bool:
            found = [worker.assignments() for worker in self.workers]
            if not all(each and each[-1][1] for each in found):
                return False
            held = sorted(shard for each in found for shard in each[-1][1])
            since_us = max(each[-1][0] for each in found) * SECOND
            reported = all(each and each.updated_us > since_us for each in self.shards())
            return reported and held == list(range(self.settings.shards))

        for _ in range(count):
            self.launch()
        self.until(settled, "the workers' start")

    def work_off(self, workload: Workload) -> Run:
        """Start one worker on topics that hold the workload, and check its result."""
        worker = self.launch()
        started = self.until(worker.assignments, "the worker's start")[0][0]
        cpu_s = worker.cpu_s()
        self.until(lambda: self.shows(workload.last_tick), "the last tick")
        ended = self._last_write() if workload.items else time.time()
        seconds, cpu_s = ended - started, worker.cpu_s() - cpu_s
        run = Run(seconds, cpu_s, worker.metric("repstream_checkpoints_total"))
        self.require_ratings(workload.counted)
        if workload.edits:
            job.require_summaries(self._rig.redis, self.keys.summary, self.keys.item, workload)
        return run

    def _last_write(self) -> float:
        """An item's shard may hear of other shards' sums after it has shown the last tick."""
        shown, at = None, 0.0
        while not at or time.time() - at < _QUIET_S:
            if (now := [each and each.written for each in self.shards()]) != shown:
                shown, at = now, time.time()
            time.sleep(_POLL_S)
        return at

    def shards(self) -> list[ShardStatus | None]:
        names = map(self.keys.shard, range(self.settings.shards))
        return list(map(ShardStatus.parse, self._rig.redis.mget(list(names))))

    def shows(self, tick: int) -> bool:
        """Whether Redis has every seller's hidden and public scores for this tick."""
        return all(each and each.written and each.written[1] >= tick for each in self.shards())

    def require_ratings(self, expected: int) -> None:
        """A quick run counts only if the records in Redis rest on every rating."""
        keys, settings = self.keys, self.settings
        places = [(keys.sellers, keys.hidden, "ratings")]
        places += [(keys.sellers, keys.summary, "count")] * (settings.summary != "off")
        places += [(keys.items, keys.item, "count")] * settings.items
        for members, start, field in places:
            names = [start.encode() + each for each in self._rig.redis.smembers(members)]
            counted = 0
            for first in range(0, len(names), 10_000):
                values = self._rig.redis.mget(names[first : first + 10_000])
                counted += sum(orjson.loads(value)[field] for value in values if value)
            if counted != expected:
                raise BenchError(f"{start}* count {counted:,} ratings, not {expected:,}")

    def until(self, condition: Callable[[], _Found], awaited: str) -> _Found:
        deadline = time.monotonic() + PATIENCE_S
        while not (found := condition()):
            for worker in self.workers:
                if worker.process.poll() is not None or time.monotonic() > deadline:
                    log = worker.log.read_text(errors="replace")[-4000:]
                    raise BenchError(f"{awaited} never came. The worker's log ends:\n{log}")
                worker.resident_bytes()
            time.sleep(_POLL_S)
        return found


def work_off(
    rig: Rig, workload: Workload, more: Mapping[str, str], release: str | None = None
) -> Run:
    with System(rig, rig.filled(workload), {**workload.settings, **more}, release) as system:
        return system.work_off(workload)


def told(name: str, run: Run) -> Run:
    say(f"{name}: {run.seconds:.2f} s, {run.cpu_s:.2f} s of CPU")
    return run
