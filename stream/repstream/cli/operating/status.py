"""`repstream status`: problems, workers, lag, ticks, waiting ratings and rejections."""

import argparse
import asyncio
from collections.abc import Iterator
from typing import Any

from repstream.cli.shared import options
from repstream.cli.shared.output import print_fields, print_rows
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.unmatched import unmatched_actions
from repstream.settings import Settings
from repstream.times import parse_time
from repstream.transport import status
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.redis import connections
from repstream.transport.status import Observer, Reading

_NAMED_CLOCKS = 12
_WAITING_HINT = (
    "check that the producer sends each transaction, with the id and the parties that its "
    "rating names"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait",
        action="store_true",
        help="return once all that was published is in Redis, as far as the clocks allow",
    )
    parser.add_argument(
        "--timeout",
        type=options.seconds,
        default="2m",
        metavar="DURATION",
        help="with --wait, fail after this long with no progress (default 2m)",
    )
    parser.add_argument("--check", action="store_true", help="exit with 1 if there is a problem")
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    patience_s = args.timeout if args.wait else None
    reading = asyncio.run(_read(options.settings_from(args), patience_s))
    summary = status.summary(reading)
    if args.format == "table":
        print_fields(_lines(summary, reading))
    else:
        print_rows([summary], args.format)
        if summary["waiting"]:
            note(f"{summary['waiting']:,} waiting for a transaction; {_WAITING_HINT}")
    return int(args.check and bool(summary["problems"]))


async def _read(settings: Settings, patience_s: float | None) -> Reading:
    async with Cluster(settings) as cluster, connections.connect_async(settings) as client:
        observer = Observer(cluster, client)
        if patience_s is not None:
            with progress("Waiting") as report:
                await observer.wait(patience_s, report)
        return await observer.examine()


def _lines(summary: dict[str, Any], reading: Reading) -> Iterator[tuple[str, str]]:
    for problem in summary["problems"]:
        yield "problem", problem
    for each in summary["workers"]:
        state = f"SILENT since {each['reported']}; it had" if each["silent"] else "has"
        held = ", ".join(map(str, each["shards"]))
        yield "worker", f"{each['worker'] or 'of an earlier release'} {state} shard {held}"
    for each in summary["bridges"]:
        lag = "an unknown lag" if each["lag"] is None else f"a lag of {each['lag']:,} records"
        rejected = f"{each['rejected']:,} rejected"
        yield "bridge", f"{each['name']} has {lag}, and {rejected}; last heard {each['written']}"
    yield "lag", f"{summary['lag']:,} records"
    yield "closed", f"up to {summary['closed']}" if summary["closed"] else "no tick yet"
    if summary["next_close"]:
        yield "next close", f"{summary['next_close']}, when public scores move"
    else:
        yield "next close", f"not set: {summary['next_close_reason']}"
    if not summary["next_close"] or parse_time(summary["next_close"]) <= reading.now_us:
        follows_wall = any(each.follows_wall for each in reading.reports)
        yield from _next_tick(summary["held_back_by"], follows_wall)
    provisional = " (hidden scores are provisional)" if summary["provisional"] else ""
    yield "sellers", f"{summary['sellers']:,}{provisional}"
    hint = f"; {_WAITING_HINT}" if summary["waiting"] else ""
    yield "waiting", f"{summary['waiting']:,} ratings without their transaction{hint}"
    if summary["oldest_wait"]:
        yield from _oldest_wait(summary["oldest_wait"])
    if summary["unmatched"] and reading.generation:
        yield "unmatched", unmatched_actions(summary["unmatched"], reading.generation.scoring)
    counts = [f"{reason} {count:,}" for reason, count in summary["rejected"].items()]
    yield "rejected", ", ".join(counts) or "none"
    pending: dict[str, list[str]] = {}
    for each in summary["pending_erasures"]:
        pending.setdefault(" and ".join(each["waits_for"]), []).append(str(each["shard"]))
    for waits, shards in pending.items():
        yield "erasure", f"pending in shard {', '.join(shards)}; it waits for {waits}"


def _oldest_wait(rating: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "oldest wait", f"{_roughly(rating['seconds'])}, since {rating['time']}"
    named = f", names transaction {rating['transaction']}" if rating["transaction"] else ""
    yield "", f"  rating {rating['id']}, by {rating['rater']} of {rating['ratee']}{named}"
    yield "", "  it is in {topic}[{partition}] at offset {offset}".format(**rating["source"])


def _roughly(seconds: int) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:,} {unit}"
    return f"{seconds} s"


def _next_tick(holding: list[dict[str, Any]], follows_wall: bool) -> Iterator[tuple[str, str]]:
    if not holding:
        return
    cure = "watermarks (`publish --watermarks`), later events, or a live one under --clock wall"
    if not all(each["idle"] for each in holding):
        cure = "the workers to read on"
    elif follows_wall:
        cure = "real time"
    yield "next tick", f"waits for {cure}; held back by"
    alike: dict[tuple[str, str], list[str]] = {}
    for each in holding:
        topic, _, number = each["partition"].removesuffix("]").rpartition("[")
        clock = f"at {each['clock']}" if each["clock"] else "no clock yet"
        alike.setdefault((topic, clock + ", idle" * each["idle"]), []).append(number)
    for (topic, state), numbers in list(alike.items())[:_NAMED_CLOCKS]:
        yield "", f"  {topic}[{','.join(numbers)}]: {state}"
    if len(alike) > _NAMED_CLOCKS:
        yield "", "  and more: see --format jsonl"
