"""`repstream doctor`: what a worker would meet in Kafka and Redis. It changes nothing."""

import argparse
import asyncio
import contextlib
from collections.abc import Iterator

import orjson

from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows, print_text
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka import checks as kafka_checks
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics import bridges, generations
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis import checks as redis_checks
from repstream.transport.redis import connections
from repstream.transport.redis.keys import RedisKeys
from repstream.worker.state import startup

KAFKA, REDIS, SETTINGS = "Kafka", "Redis", "settings"
OK, WARNING, ERROR = "ok", "warning", "error"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Check the brokers, topics, permissions and Redis, and name a cure for each fault. Give it "
        "a worker's settings. It changes nothing, and exits with 1 if it finds an error."
    )
    options.add_clock(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    rows = asyncio.run(_examine(args)).rows()
    if args.format == "table":
        print_text("".join(map(_lines, rows)))
    else:
        print_rows(rows, args.format)
    return int(any(row["level"] == ERROR for row in rows))


class _Report:
    def __init__(self) -> None:
        self._found: dict[str, list[tuple[str, str, str]]] = {KAFKA: [], REDIS: [], SETTINGS: []}

    def add(self, part: str, level: str, cause: str, cure: str = "") -> None:
        self._found[part].append((level, cause, cure))

    def has_error(self, part: str) -> bool:
        return any(level == ERROR for level, _, _ in self._found[part])

    @contextlib.contextmanager
    def catching(self, part: str) -> Iterator[None]:
        """One part's failure must not hide the faults of the next."""
        try:
            yield
        except RepstreamError as error:
            cause, _, cure = str(error).partition("; ")
            self.add(part, ERROR, cause, cure or f"check the address and login given for {part}")

    def rows(self) -> list[dict[str, str]]:
        return [
            {"part": part, "level": level, "finding": cause, "cure": cure}
            for part, found in self._found.items()
            for level, cause, cure in found or [(OK, "no fault found", "")]
        ]


async def _examine(args: argparse.Namespace) -> _Report:
    settings, report, stored = options.settings_from(args), _Report(), None
    with report.catching(REDIS):
        async with connections.connect_async(settings) as client:
            for fault in await redis_checks.faults(client, settings):
                level = WARNING if fault.spares_scores else ERROR
                report.add(REDIS, level, fault.cause, fault.cure)
    with report.catching(KAFKA):
        async with Cluster(settings) as cluster:
            findings = await kafka_checks.examine(cluster)
            for level, faults in ((ERROR, findings.errors), (WARNING, findings.warnings)):
                for each in faults:
                    report.add(KAFKA, level, *each)
            if not findings.errors:
                stored = await generations.current(cluster)
                await _examine_bridges(cluster, report)
            if not (findings.errors or report.has_error(REDIS)):
                with report.catching(REDIS):
                    await _compare(cluster, stored, report)
    if not settings.secret:
        cure = "give every worker the same one; make it with `openssl rand -hex 32`"
        report.add(SETTINGS, ERROR, "REPSTREAM_SECRET is not set", cure)
    elif stored:
        with report.catching(SETTINGS):
            stored.check(options.settings_from(args, stored.scoring))
    return report


async def _examine_bridges(cluster: Cluster, report: _Report) -> None:
    for fault in await kafka_checks.of_journals(cluster):
        report.add(KAFKA, ERROR, *fault)
    for bridge in await bridges.overviews(cluster):
        for problem in bridge["problems"]:
            report.add(KAFKA, WARNING, *problem.split("; ", 1))


async def _compare(cluster: Cluster, stored: Generation | None, report: _Report) -> None:
    """Whether what Redis holds belongs to the state in Kafka."""
    await startup.refuse_older_scores(cluster, stored)
    settings: Settings = cluster.settings
    async with connections.connect_async(settings) as client:
        with connections.talking_to_redis(settings):
            system = await client.get(RedisKeys(settings.prefix).system)
    if stored and system and orjson.loads(system)["epoch"] > stored.epoch:
        cause = "Redis was written from a later state than Kafka holds, and refuses these workers"
        cure = "give each Kafka cluster its own prefix or Redis, or run `repstream rebuild`"
        report.add(REDIS, ERROR, cause, cure)


def _lines(row: dict[str, str]) -> str:
    cure = f"{'':<9} {'cure':<8} {row['cure']}\n" if row["cure"] else ""
    return f"{row['part']:<9} {row['level']:<8} {row['finding']}\n{cure}"
