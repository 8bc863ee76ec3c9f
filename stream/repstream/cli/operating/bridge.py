"""`repstream bridge`: a marketplace's own topics into repstream's."""

import argparse
import asyncio
import gc
import sys
from pathlib import Path

from repstream.bridge.base.plan import Plan, check_against, load_plan
from repstream.bridge.running.output import encode
from repstream.bridge.running.process import Bridge
from repstream.bridge.running.reading import preview
from repstream.bridge.translation.translator import events_of, translators
from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import warn
from repstream.cli.shared.running import inherited_settings
from repstream.errors import UsageError, counted, terminal_safe
from repstream.events.rejections import Rejection
from repstream.settings import Settings
from repstream.transport import logs

_PREVIEWED = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.toml", help="the topics and their fields")
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="print what the first records of each source would become, and write nothing",
    )
    parser.add_argument(
        "--limit", type=int, metavar="N", help=f"records of each source to show ({_PREVIEWED})"
    )
    parser.add_argument("--once", action="store_true", help="exit when it is up to date")
    parser.add_argument(
        "--reread",
        action="store_true",
        help="read the topics from their start again, so that a changed file applies to old rows",
    )
    parser.add_argument(
        "--compare",
        action="append",
        metavar="EXPORT",
        help="list the reviews in which an export of the table and the running system differ",
    )
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if args.limit is not None and (args.limit < 1 or not args.dry_run):
        raise UsageError("--limit takes a number from 1 up, and goes with --dry-run")
    if args.compare and (args.dry_run or args.once or args.reread):
        raise UsageError("--compare only reads, and goes with none of --dry-run, --once, --reread")
    plan = load_plan(args.file)
    translators(plan, options.settings_from(args))  # before Kafka, so that a slip is named first
    settings, generation = inherited_settings(args)
    if generation is None:
        note(f"no worker's settings were found, so ratings must be on the scale {settings.scale}")
    for warning in check_against(plan, settings):
        warn(warning)
    if args.compare:
        return _compare(plan, settings, args)
    if args.dry_run:
        asyncio.run(_show(plan, settings, args.limit or _PREVIEWED))
        return 0
    logs.configure(settings)
    gc.freeze()
    asyncio.run(Bridge(plan, settings, once=args.once, reread=args.reread).run())
    return 0


def _compare(plan: Plan, settings: Settings, args: argparse.Namespace) -> int:
    from repstream.bridge.running.comparison import Comparison

    sources = [each for each in plan.sources if each.type == "rating"]
    if len(sources) != len(args.compare):
        raise UsageError(
            f"{args.file} has {counted(len(sources), 'source')} of ratings; give --compare once "
            "for each, in their order"
        )
    if settings.history_us:
        warn("ratings that are older than `history` have left the workers, and show as missing")
    comparison = Comparison(settings, warn)
    for source, path in zip(sources, args.compare, strict=True):
        comparison.read_export(source, path)
    differences = asyncio.run(comparison.differences())
    print_rows(differences, args.format)
    line = f"{counted(len(differences), 'difference')}; {comparison.agreed:,} reviews agree"
    left_out = ", ".join(f"{count:,} {why}" for why, count in comparison.left_out.most_common())
    note(line + f", of which the rules leave out {left_out}" * bool(left_out))
    return int(bool(differences))


async def _show(plan: Plan, settings: Settings, count: int) -> None:
    """Events go to standard output, so that `replay` can score them."""
    shown = set()
    async for topic, record, outcome in preview(plan, settings, count):
        shown.add(topic)
        place = f"{topic} partition {record.partition} offset {record.offset}"
        if isinstance(outcome, Rejection):
            note(terminal_safe(f"{place}: rejected as {outcome.reason}: {outcome.message}"))
        else:
            note(
                f"{place}:"
                + ("" if outcome else " no event; it is filtered out or changes nothing")
            )
        sys.stdout.buffer.writelines(line + b"\n" for line in encode(events_of(outcome)))
        sys.stdout.flush()
    for topic in plan.topics:
        if topic not in shown:
            note(f"{topic} has no records")
