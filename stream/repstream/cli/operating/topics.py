"""`repstream topics`: the topics to create beforehand, where workers may not create them."""

import argparse
import asyncio
import shlex
from pathlib import Path
from typing import Any

from repstream.bridge.base.plan import load_plan
from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows, print_text
from repstream.cli.shared.running import inherited_settings
from repstream.settings import Settings
from repstream.transport.kafka.cluster.administration import Wanted
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics import bridges, generations, plans, topics


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = "List the topics that a first worker needs. It asks no server."
    parser.add_argument(
        "--rebuild",
        action="store_true",
        help="ask Kafka, and list the topics that the next rebuild needs",
    )
    parser.add_argument(
        "--bridge",
        action="append",
        default=[],
        type=Path,
        metavar="FILE.toml",
        help="add the topic that holds this bridge's state; may be repeated",
    )
    parser.add_argument(
        "--format",
        choices=("shell", "jsonl"),
        default="shell",
        help="commands for Kafka's own tool (default), or a record for each topic",
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if args.rebuild:
        settings, _ = inherited_settings(args)
        wanted = asyncio.run(_for_rebuild(settings))
    else:
        settings = options.settings_from(args)
        wanted = topics.wanted(settings) | generations.next_generation(settings, None).state_topics
    for path in args.bridge:
        wanted[bridges.journal(settings, load_plan(path).name)] = topics.JOURNAL
    rows = [
        {
            "topic": name,
            "partitions": each.partitions,
            "replicas": settings.replicas,
            "config": dict(sorted(each.replicated(settings.replicas).config.items())),
        }
        for name, each in wanted.items()
    ]
    if args.format == "jsonl":
        print_rows(rows, "jsonl")
    else:
        print_text("".join(f"{_command(row, settings.broker)}\n" for row in rows))
    return 0


async def _for_rebuild(settings: Settings) -> dict[str, Wanted]:
    async with Cluster(settings) as cluster:
        log = await plans.ControlLog.read(cluster)
        every = topics.wanted(cluster.settings, log.current.scores_width if log.current else 0)
        changes = {topics.topic(cluster.settings, name) for name in topics.CHANGES}
        turned_on = every.keys() & changes - await cluster.topics()
        new = await plans.next_generation(cluster, log)
        return new.state_topics | {name: every[name] for name in sorted(turned_on)}


def _command(row: dict[str, Any], broker: str) -> str:
    words = ["--bootstrap-server", broker, "--create", "--if-not-exists", "--topic", row["topic"]]
    words += ["--partitions", str(row["partitions"]), "--replication-factor", str(row["replicas"])]
    for name, value in row["config"].items():
        words += ["--config", f"{name}={value}"]
    return f'kafka-topics.sh "$@" {shlex.join(words)}'
