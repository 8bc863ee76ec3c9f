"""Runs each peer on the ratings topic, under any of the settings that might suit it best."""

import asyncio
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import orjson

from bench.figures import BenchError
from bench.peers import install, job
from bench.rig import PATIENCE_S, Rig, environment
from bench.system import Run
from bench.topics import delete_topics_of_peers
from bench.workload import Workload
from repstream.config import make_settings
from repstream.local import binaries
from repstream.local.process import Tethered

Command = Sequence[str | Path]
Options = Mapping[str, str]


@dataclass(frozen=True)
class Peer:
    name: str
    install: Callable[[], object]  # raises SkippedError
    command: Callable[[Sequence[str], Path, Options], Command]
    checksum: Callable[[Workload], int] | None  # without one, its result is in Redis
    options: Options  # where the search for its best settings begins
    alternatives: Sequence[Options] = ()
    trial_share: float = 1.0  # of the ratings. A compiler that warms up needs them all

    def run(self, rig: Rig, workload: Workload, options: Options, share: float = 1.0) -> Run:
        """A run over all of the ratings counts only with the right result."""
        ratings = max(1, round(workload.ratings * share))
        topic, folder = f"{rig.filled(workload)}.ratings", rig.folder / rig.name("peer")
        source = [rig.kafka.address, topic, str(ratings)]
        source += [] if self.checksum else [rig.redis_server.url]
        command = self.command(source, folder, options)
        log = folder.with_suffix(".log")
        with log.open("wb") as output:
            status = Tethered(command, output=output, environment=environment({})).finish(
                PATIENCE_S
            )
        asyncio.run(delete_topics_of_peers(make_settings(broker=rig.kafka.address)))
        lines = log.read_text(errors="replace").splitlines()
        results = [orjson.loads(line) for line in lines if line.startswith('{"seconds"')]
        if status or not results:
            raise BenchError("\n".join([f"{self.name} did not finish:", *lines[-30:]]))
        if not self.checksum:
            job.require_summaries(rig.redis, "summary:", "item:", workload)
            rig.redis.flushall()
        elif ratings == workload.ratings and results[0]["checksum"] != self.checksum(workload):
            raise BenchError(f"{self.name} gave a wrong checksum")
        return Run(results[0]["seconds"], results[0]["cpu_s"])


def _streams(main: str, source: Sequence[str], folder: Path, options: Options) -> Command:
    properties = {"state.dir": str(folder), **options}
    collector, store = properties.pop("collector"), properties.pop("store")
    java = [binaries.java(), f"-XX:+Use{collector}GC", "-Xms2g", "-Xmx2g"]
    java += ["-XX:-UsePerfData", "--enable-native-access=ALL-UNNAMED"]
    java += [f"-Djava.io.tmpdir={folder.parent}", "-cp", install.streams_classpath()]
    return [*java, main, *source, store, *map("=".join, properties.items())]


def _quix(source: Sequence[str], folder: Path, options: Options) -> Command:
    program = [install.quix_python(), "-P", install.HERE / "quix_job.py"]
    return [*program, *source, folder, options["store"], options["commit_interval"]]


def _limit(source: Sequence[str], folder: Path, options: Options) -> Command:
    return [sys.executable, "-P", install.HERE / "read_and_parse.py", *source]


STREAMS = Peer(
    "Kafka Streams",
    install.streams_classpath,
    partial(_streams, "WindowJob"),
    job.checksum,
    options={
        "store": "memory",
        "collector": "Parallel",
        "num.stream.threads": "2",
        "statestore.cache.max.bytes": str(256 << 20),
        "commit.interval.ms": "30000",
        "max.poll.records": "10000",
        "max.partition.fetch.bytes": str(8 << 20),
        "receive.buffer.bytes": str(1 << 20),
    },
    alternatives=[
        {"num.stream.threads": "1"},
        {"collector": "Serial"},
        {"max.poll.records": "1000", "max.partition.fetch.bytes": str(1 << 20)},
        {"store": "rocksdb"},
    ],
)
SUMMARIES = replace(
    STREAMS, name="Kafka Streams, summaries", command=partial(_streams, "SummaryJob"), checksum=None
)
QUIX = Peer(
    "Quix Streams",
    install.quix_python,
    _quix,
    job.checksum,
    options={"store": "memory", "commit_interval": "30"},
    alternatives=[{"store": "rocksdb"}, {"commit_interval": "5"}],
    trial_share=0.2,
)
LIMIT = Peer("reading and parsing alone", lambda: None, _limit, job.sum_of_values, options={})
