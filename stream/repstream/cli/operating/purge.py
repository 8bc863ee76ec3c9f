"""`repstream purge`: deletes a test system's topics and keys."""

import argparse
import asyncio
import sys
from typing import Any

from repstream.cli.shared import options
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import counted
from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.transport.kafka.cluster import administration
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics import generations, plans, topics
from repstream.transport.redis.connections import connect, talking_to_redis

_KEYS_PER_STEP = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Delete every topic and key of one system, its input too, for good. It lists them, and "
        "asks you to type the prefix again. Stop that system's workers first."
    )
    parser.add_argument("prefix", metavar="PREFIX", help="never taken from the settings")
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    args.set.append(f"prefix={args.prefix}")
    settings = options.settings_from(args)
    names = asyncio.run(_topics(settings))
    with talking_to_redis(settings), connect(settings) as client:
        keys = _keys(client, settings.prefix)
        if not (names or keys):
            raise RepstreamError(f"there is no topic or key under the prefix {settings.prefix}")
        found = f"{counted(len(names), 'topic')} and {counted(len(keys), 'key')}"
        note(
            "\n  ".join(
                [f"this deletes {found} for good, from Redis and {settings.broker}:", *names]
            )
        )
        note(f"type {settings.prefix} to go on:")
        if sys.stdin.readline().strip() != settings.prefix:
            raise UsageError("that is not the prefix, so nothing was deleted")
        asyncio.run(_delete(settings, names))
        for start in range(0, len(keys), _KEYS_PER_STEP):
            client.delete(*keys[start : start + _KEYS_PER_STEP])
    note(f"deleted {found}")
    return 0


async def _topics(settings: Settings) -> list[str]:
    """Only names that repstream gives, since another prefix may begin with this one."""
    async with Cluster(settings) as cluster:
        generation = await generations.current(cluster)
        if generation and await plans.has_members(cluster, generation.group):
            raise RepstreamError(f"a worker runs under the prefix {settings.prefix}; stop it first")
        known = {*topics.wanted(settings), *await generations.state_topics(cluster)}
        known |= {topics.topic(settings, name) for name in topics.CHANGES}
        journal = topics.topic(settings, "bridge-")
        return sorted(n for n in await cluster.topics() if n in known or n.startswith(journal))


def _keys(client: Any, prefix: str) -> list[bytes]:
    patterns = f"{prefix}:public:*", f"{prefix}:hidden:*"  # a prefix has no wildcard or colon
    return list({key for each in patterns for key in client.scan_iter(each, count=10_000)})


async def _delete(settings: Settings, names: list[str]) -> None:
    async with Cluster(settings) as cluster:
        for name, cause in (await administration.delete(cluster, names) if names else {}).items():
            raise RepstreamError(f"cannot delete {name}: {cause}")
