"""What the cases share in one run: options, servers, files and filled topics."""

import asyncio
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path

import redis

from bench.figures import BenchError
from bench.topics import fill
from bench.workload import Workload
from repstream.config import make_settings
from repstream.local.kafka import KafkaServer
from repstream.local.redis import RedisServer

PATIENCE_S = 900.0  # for any one run


@dataclass
class Rig:
    folder: Path
    stack: ExitStack  # stops the servers
    size: float
    repeat: int
    otc: Path
    changes: Mapping[str, str]  # to the default settings
    trials: bool = True  # whether the peers try other settings first
    _files: dict[Workload, Path] = field(default_factory=dict)
    _prefixes: dict[Workload, str] = field(default_factory=dict)
    _numbers: count = field(default_factory=count)

    def scaled(self, full: int) -> int:
        return max(1, round(full * self.size))

    def standard(self, *, transactions: bool = False, times: int = 1) -> Workload:
        return Workload(times * self.scaled(1_000_000), times * self.scaled(20_000), transactions)

    def reviews(self) -> Workload:
        """The standard ratings, with items and edits. An item has two sellers."""
        return replace(self.standard(), items=self.scaled(50_000), edits=True)

    @cached_property
    def kafka(self) -> KafkaServer:
        say("starting Kafka")
        server = KafkaServer(self.folder / "kafka").start()
        self.stack.callback(server.kill)
        return server

    @cached_property
    def redis_server(self) -> RedisServer:
        server = RedisServer(self.folder / "redis").start()
        self.stack.callback(server.kill)
        return server

    @cached_property
    def redis(self) -> redis.Redis:
        return redis.Redis.from_url(self.redis_server.url, socket_timeout=PATIENCE_S)

    def name(self, start: str) -> str:
        return f"{start}-{next(self._numbers)}"

    def settings(self, prefix: str, more: Mapping[str, str]) -> dict[str, str]:
        servers = {"broker": self.kafka.address, "redis": self.redis_server.url}
        fixed = {"prefix": prefix, "secret": "bench", "clock": "events", "log_format": "json"}
        return {**self.changes, **servers, **fixed, **more}

    def file(self, workload: Workload) -> Path:
        if workload not in self._files:
            self._files[workload] = self.folder / f"{self.name('events')}.jsonl"
            workload.save(self._files[workload])
        return self._files[workload]

    def filled(self, workload: Workload) -> str:
        """The prefix of input topics that hold the workload. Do not add to them."""
        if workload not in self._prefixes:
            self._prefixes[workload] = self.fill(workload)
        return self._prefixes[workload]

    def fill(self, workload: Workload) -> str:
        prefix = self.name("bench")
        settings = make_settings(**self.settings(prefix, {}))
        say(f"filling topics with {workload.events:,} events")
        asyncio.run(fill(settings, workload))
        return prefix


def environment(settings: Mapping[str, str]) -> dict[str, str]:
    outer = {name: text for name, text in os.environ.items() if not name.startswith("REPSTREAM_")}
    return outer | {f"REPSTREAM_{name.upper()}": text for name, text in settings.items()}


def repstream(*words: str | Path) -> list[str | Path]:
    # An empty file of settings, in place of any repstream.toml in the current folder.
    return [sys.executable, "-m", "repstream", *words, "--config", os.devnull]


def output_of(command: Sequence[str | Path], settings: Mapping[str, str] | None = None) -> bytes:
    done = subprocess.run(
        command, env=environment(settings or {}), capture_output=True, timeout=PATIENCE_S
    )
    if done.returncode:
        words = done.stderr.decode(errors="replace")[-3000:]
        raise BenchError(f"{Path(command[0]).name} exited with {done.returncode}:\n{words}")
    return done.stdout


def say(text: str) -> None:
    print(f"  ... {text}", file=sys.stderr, flush=True)
