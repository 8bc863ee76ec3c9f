"""One fault run: servers and workers of its own under load, checked against `replay`."""

import random
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial

import orjson

from repstream.config import make_settings
from repstream.local.kafka import KafkaServer
from repstream.transport.redis.connections import connect
from tests.chaos.faults import SESSION_TIMEOUT_S
from tests.chaos.traffic import ASPECTS, Traffic
from tests.support.kafka_cluster import KafkaCluster
from tests.support.outputs import Outputs
from tests.support.redis_setups import BehindOneAddress, RedisCluster, Sentinels
from tests.support.system import System

_BROKER = {"log.cleaner.backoff.ms": 200, "replica.lag.time.max.ms": 5000}
_SETTINGS = {
    "session_timeout": f"{SESSION_TIMEOUT_S}s",
    "stall_timeout": "90s",
    "checkpoint_bytes": 50_000,
    "buffer_events": 5000,
    "rating_deadline": "10d",
}
EVERYTHING = {"preset": "open", "items": True, "aspects": ",".join(ASPECTS), "hidden_topic": True}
REDIS_SETUPS = {
    "plain": BehindOneAddress,
    "sentinel": Sentinels,
    "cluster": partial(RedisCluster, replicas=True),
}


class Run:
    def __init__(self, folder, seed, brokers=1, workers=2, redis="plain", **settings):
        self.random, self._folder, self._seed = random.Random(seed), folder, seed
        self._size, self._redis_setup = brokers, REDIS_SETUPS[redis]
        self.workers, self.usual_workers = [], workers
        self._settings = _SETTINGS | {"shards": 2 * workers} | settings
        self.was_rebuilt = False
        self.exits = []  # the last words of each worker that gave up by itself

    def go(self, faults, say=lambda text: None):
        """Raises AssertionError unless the outcome is exact. Gives counts of what was checked."""
        with ExitStack() as stack:
            self._start(stack)
            with Traffic(self.system, self._seed) as traffic:
                self.traffic = traffic
                for fault in faults:
                    if self.random.random() < 0.75:  # else it may hit a worker that is starting
                        self._until_working()
                    self.pause(0.5, 3)
                    say(fault.__name__)
                    fault(self)
                self.pause(1, 2)
            return self._check(traffic)

    def pause(self, least_s, most_s):
        """Meanwhile, restart workers that exit, as any supervisor would."""
        deadline = time.monotonic() + self.random.uniform(least_s, most_s)
        while time.monotonic() < deadline:
            time.sleep(0.1)
            for worker in [each for each in self.workers if each.poll() is not None]:
                self.exits.append(worker.log.read_text().splitlines()[-1])
                assert worker.returncode == 1, self.exits[-1]
                assert self.exits[-1].startswith("repstream: "), self.exits[-1]
                self.workers.remove(worker)
                self.add_worker()

    def connect(self):
        """A new client, which finds the primaries of the moment."""
        return connect(make_settings(redis=self.redis.url))

    def add_worker(self):
        self.workers.append(self.system.start_worker())
        self.workers[-1].started = time.monotonic()

    def remove_worker(self):
        return self.workers.pop(self.random.randrange(len(self.workers)))

    def state_topic(self, ending):
        (name,) = [name for name in self.system.topics() if name.endswith(ending)]
        return f"{self.system.prefix}.{name}"

    def _until_working(self):
        deadline = time.monotonic() + 240
        while not all("working on" in each.log.read_text() for each in self.workers):
            assert time.monotonic() < deadline, "a worker never got its partitions"
            self.pause(0.1, 0.1)

    def _start(self, stack):
        if self._size == 1:
            kafka = stack.enter_context(KafkaServer(self._folder / "kafka", properties=_BROKER))
            self.brokers = [kafka]
        else:
            kafka = stack.enter_context(KafkaCluster(self._folder, self._size, properties=_BROKER))
            self.brokers = kafka.brokers
        self.redis = stack.enter_context(self._redis_setup(self._folder / "redis"))
        first, settings = self.redis.leaders()[0].url, self._settings | {"redis": self.redis.url}
        system = System(kafka.address, first, self._folder, "chaos", **settings)
        self.system = stack.enter_context(system)
        self.workers = self.system.start_workers(self.usual_workers)
        for worker in self.workers:
            worker.started = 0

    def _check(self, traffic):
        system, deadline = self.system, time.monotonic() + 300
        while (done := system.run("status", "--wait", "--timeout=10", status=None)).returncode:
            assert time.monotonic() < deadline, done.stderr
            self.pause(0.1, 0.1)
        self.redis.leaders()
        log, rejected = self._folder / "log.jsonl", self._folder / "rejected.jsonl"
        log.write_text(system.run("dump").stdout)
        assert len(log.read_bytes().splitlines()) == 1 + traffic.sent
        system.replay(log, "--rejected", rejected)
        outputs = Outputs(system, log)
        while True:
            try:
                with self.connect() as client:
                    checked = outputs.check(client)
                break
            except AssertionError:  # keys that Redis evicted come back over a few seconds
                if time.monotonic() > deadline:
                    raise
                self.pause(1, 1)
        wanted = _reasons(map(orjson.loads, rejected.read_bytes().splitlines()))
        # A rebuild rejects again, and may then name another copy of a rating.
        found = _reasons(system.rejections())
        assert found >= wanted if self.was_rebuilt else found == wanted
        assert system.wait()["rejected"] == Counter(reason for reason, _ in wanted.elements())
        for worker in system.workers:
            assert "Traceback" not in worker.log.read_text()
        return checked + Counter(events=traffic.sent, ticks=traffic.day, rejections=wanted.total())


def _reasons(rejections):
    """A rating's copies can lie in several partitions, and whichever came first is the source."""
    return Counter((each["reason"], each["message"]) for each in rejections)
