"""Settings for commands that join a running system."""

import argparse
import asyncio

from repstream.cli import options
from repstream.settings import Settings
from repstream.transport.kafka import generations
from repstream.transport.kafka.connections import Cluster
from repstream.transport.kafka.generations import Generation


def inherited_settings(args: argparse.Namespace) -> tuple[Settings, Generation | None]:
    """The workers' scoring settings, under whatever is set here; and their generation."""

    async def find() -> Generation | None:
        async with Cluster(options.settings_from(args)) as cluster:
            return await generations.current(cluster)

    generation = asyncio.run(find())
    return options.settings_from(args, generation.scoring if generation else None), generation
