"""`repstream publish`: files to the input topics, in time order."""

import argparse
import asyncio
from collections.abc import Iterator
from itertools import chain

from repstream.cli.shared import options, reading
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.running import inherited_settings
from repstream.files import SortedChunk
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics.backup import restore_decisions
from repstream.transport.kafka.topics.feeding import Feeder, input_clocks
from repstream.transport.kafka.topics.topics import create_inputs

# The settings by which a publisher judges events and places watermarks.
_SHARED = ("scale", "tick", "grace", "require_transaction", "max_event_bytes")
_LOST = {
    "order": "later ratings and cancellations of an order",
    "review": "edits and retractions of a review",
}
_LATE = (
    "events in these files will be late, as the topics' clocks are past them. Repeats change "
    "nothing, but new ones get their raters' standings of today, which can spoil scores. "
    "Afterwards, run `repstream rebuild --by-event-time`"
)


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_file_options(parser)
    parser.add_argument(
        "--watermarks",
        action="store_true",
        help="then close the last event's tick, unless real time is still in it",
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    options.require_files(args.files)
    settings, generation = inherited_settings(args)
    differences = generation.differences(settings) if generation else {}
    for name in differences.keys() & set(_SHARED):
        theirs, ours = differences[name]
        reading.warn(f"the workers use {name}={theirs}, not {ours}, and theirs decides")
    with reading.rejection_log(args) as log:
        with progress("Reading") as report:
            chunks = reading.sorted_files(args, settings, log, report)
            first = next(chunks)
        if log.tally.id_roles and not args.keep_ids:
            reading.warn(_not_joined(sorted(log.tally.id_roles)))
        if log.tally.decisions:  # before the events, whose erasures must reach them
            restored = asyncio.run(restore_decisions(settings, log.tally.decisions))
            note(f"restored {reading.counted(restored, 'decision')}")
        asyncio.run(_publish(chain([first], chunks), settings, args.watermarks))
    return log.exit_status


def _not_joined(roles: list[str]) -> str:
    return (
        f"the file's {' and '.join(roles)} ids are hashed, so these will not join its rows: "
        f"{'; '.join(_LOST[role] for role in roles)}. Rows that also come live will count twice. "
        "To use the ids as they are, give --keep-ids from the first time that you publish"
    )


async def _publish(chunks: Iterator[SortedChunk], settings: Settings, close: bool) -> None:
    async with Cluster(settings) as cluster:
        await create_inputs(cluster)  # also a deleted one, since this is how a backup is restored
        clocks = await input_clocks(cluster, settings)
    async with ConfirmingProducer(settings) as producer:
        feeder = Feeder(producer, settings, clocks)
        with progress("Publishing") as report:
            for chunk in chunks:
                if not feeder.late and feeder.count_late(chunk):
                    reading.warn(_LATE)
                await feeder.send(chunk)
                report(feeder.sent, chunk.total)
        await producer.confirm()
        closed = not close or await feeder.close_last_tick()
        await producer.confirm()
    note(f"published {reading.counted(feeder.sent, 'event')}")
    if not closed:
        note("real time is still in the last event's tick, so that tick stays open")
    if feeder.late:
        note(f"{feeder.late:,} of them came late; unless they are repeats, rebuild by event time")
