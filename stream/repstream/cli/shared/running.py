"""Settings for commands that join a running system."""

import argparse
import asyncio

from repstream.cli.shared import options
from repstream.cli.shared.progress import note
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import FaultError
from repstream.transport.kafka.topics import generations
from repstream.transport.kafka.topics.generations import Generation


def inherited_settings(args: argparse.Namespace) -> tuple[Settings, Generation | None]:
    """The workers' scoring settings, under whatever is set here; and their generation."""
    try:
        generation = stored_generation(options.settings_from(args))
    except FaultError as error:  # a producer's user may see the input topics alone
        note(f"warning: {error.fault.cause}, so the workers' settings are not known here")
        generation = None
    return options.settings_from(args, generation.scoring if generation else None), generation


def stored_generation(settings: Settings) -> Generation | None:
    async def find() -> Generation | None:
        async with Cluster(settings) as cluster:
            return await generations.current(cluster)

    return asyncio.run(find())
