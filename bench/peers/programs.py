"""Runs each peer on the ratings topic, under any of the settings that might suit it best."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import orjson

from bench.figures import BenchError
from bench.peers import install, job
from bench.rig import PATIENCE_S, Rig, environment
from bench.system import Run
from bench.workload import Workload
from repstream.local import binaries
from repstream.local.process import Tethered

Command = Sequence[str | Path]
Options = Mapping[str, str]


@dataclass(frozen=True)
class Peer:
    name: str
    command: Callable[[Sequence[str], Path, Options], Command]
    checksum: Callable[[Workload], int]
    options: Options  # where the search for its best settings begins
    alternatives: Sequence[Options] = ()
    trial_share: float = 1.0  # of the ratings. A compiler that warms up needs them all

    def run(self, rig: Rig, workload: Workload, options: Options, share: float = 1.0) -> Run:
        """A run over all of the ratings counts only with the right checksum."""
        ratings = max(1, round(workload.ratings * share))
        topic, folder = f"{rig.filled(workload)}.ratings", rig.folder / rig.name("peer")
        command = self.command([rig.kafka.address, topic, str(ratings)], folder, options)
        log = folder.with_suffix(".log")
        with log.open("wb") as output:
            status = Tethered(command, output=output, environment=environment({})).finish(
                PATIENCE_S
            )
        lines = log.read_text(errors="replace").splitlines()
        results = [orjson.loads(line) for line in lines if line.startswith('{"seconds"')]
        if status or not results:
            raise BenchError("\n".join([f"{self.name} did not finish:", *lines[-30:]]))
        if ratings == workload.ratings and results[0]["checksum"] != self.checksum(workload):
            raise BenchError(f"{self.name} gave a wrong checksum")
        return Run(results[0]["seconds"], results[0]["cpu_s"])


def _streams(source: Sequence[str], folder: Path, options: Options) -> Command:
    properties = {"state.dir": str(folder), **options}
    collector, store = properties.pop("collector"), properties.pop("store")
    java = [binaries.java(), f"-XX:+Use{collector}GC", "-Xms2g", "-Xmx2g"]
    java += ["-XX:-UsePerfData", "--enable-native-access=ALL-UNNAMED"]
    java += [f"-Djava.io.tmpdir={folder.parent}", "-cp", install.streams_classpath()]
    return [*java, "StreamsJob", *source, store, *map("=".join, properties.items())]


def _quix(source: Sequence[str], folder: Path, options: Options) -> Command:
    program = [install.quix_python(), "-P", install.HERE / "quix_job.py"]
    return [*program, *source, folder, options["store"], options["commit_interval"]]


def _limit(source: Sequence[str], folder: Path, options: Options) -> Command:
    return [sys.executable, "-P", install.HERE / "read_and_parse.py", *source]


STREAMS = Peer(
    "Kafka Streams",
    _streams,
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
QUIX = Peer(
    "Quix Streams",
    _quix,
    job.checksum,
    options={"store": "memory", "commit_interval": "30"},
    alternatives=[{"store": "rocksdb"}, {"commit_interval": "5"}],
    trial_share=0.2,
)
LIMIT = Peer("reading and parsing alone", _limit, job.sum_of_values, options={})
