"""`repstream dump`: the input topics as a log."""

import argparse
import asyncio
import contextlib
from typing import IO

from repstream.cli.shared import options
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.reading import counted, warn
from repstream.cli.shared.saving import whole_output
from repstream.files.formats.dump import DumpWriter
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import FaultError
from repstream.transport.kafka.topics import generations
from repstream.transport.kafka.topics.backup import stored_decisions
from repstream.transport.kafka.topics.inputs import Inputs


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default="-",
        metavar="FILE",
        help="compressed if it ends in .gz (default: standard output)",
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    with whole_output(args.file) as file:
        count = asyncio.run(_dump(settings, file))
    note(f"saved {counted(count, 'record')}")
    return 0


async def _dump(settings: Settings, file: IO[bytes]) -> int:
    async with Cluster(settings) as cluster:
        inputs = await Inputs.as_of_now(cluster)
        if inputs.expired:
            warn(f"Kafka has deleted {counted(inputs.expired, 'record')}, which the dump lacks")
        generation = None
        with contextlib.suppress(FaultError):  # this user may see the inputs alone
            generation = await generations.current(cluster)
        try:
            decisions = {k: each for k, each in (await stored_decisions(cluster)).items() if each}
        except FaultError as error:
            decisions = {}
            warn(f"{error.fault.cause}, so the dump lacks moderators' decisions")
        writer = DumpWriter(file, generation.on_time_before if generation else None, decisions)
        count = 0
        with progress("Saving") as report:
            async for records in inputs.records():
                writer.write(records)
                count += len(records.values)
                report(count, inputs.offsets)
    return count
