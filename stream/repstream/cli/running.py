"""Settings for commands that join a running system."""

import argparse
import asyncio

from repstream.cli import options
from repstream.pipeline import generations
from repstream.pipeline.generations import Generation
from repstream.pipeline.kafka import Cluster
from repstream.settings import Settings


def inherited_settings(args: argparse.Namespace) -> tuple[Settings, Generation | None]:
    """The workers' scoring settings, under whatever is set here; and their generation."""

    async def find() -> Generation | None:
        async with Cluster(options.settings_from(args)) as cluster:
            return await generations.current(cluster)

    generation = asyncio.run(find())
    return options.settings_from(args, generation.scoring if generation else None), generation
