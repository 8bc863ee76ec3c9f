"""`repstream dump`: the input topics and moderators' decisions, as a log and a backup."""

import argparse
import asyncio
import contextlib
from typing import IO

from repstream.cli.shared import options
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.reading import counted, warn
from repstream.cli.shared.saving import add_output, whole_output
from repstream.files.formats.dump import DumpWriter
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import FaultError
from repstream.transport.kafka.topics import generations
from repstream.transport.kafka.topics.backup import WithoutErased, stored_decisions
from repstream.transport.kafka.topics.inputs import Inputs


def configure(parser: argparse.ArgumentParser) -> None:
    add_output(parser)
    parser.add_argument(
        "--without-erased", action="store_true", help="leave out the events of erased users"
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    with whole_output(args.file) as file:
        asyncio.run(_dump(settings, file, args.without_erased))
    return 0


async def _dump(settings: Settings, file: IO[bytes], without_erased: bool) -> None:
    async with Cluster(settings) as cluster:
        inputs = await Inputs.as_of_now(cluster)
        if inputs.expired:
            warn(f"Kafka has deleted {counted(inputs.expired, 'record')}, which the dump lacks")
        generation, stored = None, {}
        with contextlib.suppress(FaultError):  # this user may see the inputs alone
            generation = await generations.current(cluster)
        for name in await generations.deleted_inputs(cluster, generation):
            raise FaultError(  # or a nightly dump would replace the last whole backup
                f"{name} was deleted with its records, so a dump would lack them",
                "publish your last backup, then run `repstream rebuild --allow-gaps`",
            )
        try:
            stored = await stored_decisions(cluster)
        except FaultError as error:
            warn(f"{error.fault.cause}, so the dump lacks moderators' decisions")
        cleaner = WithoutErased(inputs, generation.adopt(settings) if generation else settings)
        if without_erased:
            await cleaner.find_erasures()
            stored = await cleaner.decisions(stored) if stored else {}
        decisions = {key: value for key, value in stored.items() if value}
        writer = DumpWriter(file, generation.on_time_before if generation else None, decisions)
        count, erased = 0, len(cleaner.erased.times_us)
        with progress("Saving") as report:
            async for records in cleaner.records() if erased else inputs.records():
                writer.write(records)
                count += len(records.values)
                report(count, inputs.offsets)
    note(f"saved {counted(count, 'record')} and {counted(len(decisions), 'decision')}")
    if erased:
        note(
            f"left out {counted(cleaner.left_out, 'record')} of {counted(erased, 'erased user')}. "
            "Others' scores may restore a little differently, and a restored system does not know "
            "of these erasures"
        )
