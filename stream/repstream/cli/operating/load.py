"""`repstream load`: replays a log into a running system, and measures it."""

import argparse
import asyncio
import tempfile
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from aiokafka import TopicPartition

from repstream.cli.shared import options, reading
from repstream.cli.shared.output import print_rows, print_text, terminal_safe
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.running import inherited_settings
from repstream.errors import RepstreamError, UsageError
from repstream.loadtest.checking import Comparison, compare
from repstream.loadtest.figures import Figures
from repstream.loadtest.plan import Pace, Plan
from repstream.loadtest.running import measure
from repstream.settings import Settings, kinds
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.feeding import input_clocks
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.connections import connect_async
from repstream.transport.status import Observer

_SENDING_BEHIND_S = 1.0
_positive = options.typed(kinds.number(1e-9).parse)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sending (default: flat out)").add_argument
    add("--rate", type=_positive, metavar="N", help="events a second")
    add("--speed", type=_positive, metavar="TIMES", help="this many times the log's own pace")
    add(
        "--processes",
        type=options.whole(1),
        default=1,
        metavar="N",
        help="how many send (default 1)",
    )
    add("--watermarks", action="store_true", help="then close the last event's tick")
    add = parser.add_argument_group("exit with 1 unless").add_argument
    add("--min-throughput", type=_positive, metavar="N", help="N events a second reach Redis")
    add("--max-lag", type=_positive, metavar="N", help="at most N events ever wait in Kafka")
    for name, delay in (("median", "median"), ("p99", "99th percentile"), ("worst", "worst")):
        add(
            f"--max-{name}",
            type=options.seconds,
            metavar="DURATION",
            help=f"the {delay} delay is within this",
        )
    add("--check", action="store_true", help="Redis ends up as `replay` says; implies --watermarks")
    add(
        "--timeout",
        type=options.seconds,
        default="2m",
        metavar="DURATION",
        help="the workers never stand still for this long after the last event (default 2m)",
    )
    reading.add_file_options(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if args.rate and args.speed:
        raise UsageError("give --rate or --speed, not both")
    options.require_files(args.files)
    settings, generation = _join(args)
    with tempfile.TemporaryDirectory(prefix="repstream-load-") as folder:
        with reading.rejection_log(args) as log:
            plan = _plan(args, settings, log, Path(folder))
        _foresee(args, plan)
        with progress("Sending") as report:
            figures = asyncio.run(measure(plan, settings, generation, args.timeout, report))
    comparison = None
    try:
        if args.watermarks or args.check:
            comparison = asyncio.run(_settle(args, settings))
    finally:  # the figures stand even if no check is possible
        _print(args, plan, figures, comparison)
    failures = list(_failures(args, figures, comparison))
    for failure in failures:
        note(f"failed: {failure}")
    return 1 if failures else log.exit_status


def _join(args: argparse.Namespace) -> tuple[Settings, Generation]:
    settings, generation = inherited_settings(args)
    if generation is None:
        raise RepstreamError(
            f"no worker has run under the prefix {settings.prefix}; start one, or `repstream up`"
        )
    for name, (theirs, ours) in generation.differences(settings).items():
        reading.warn(f"the workers use {name}={theirs}, not {ours}, and theirs decides")
    if args.check and not generation.has_secret(settings.secret):
        raise UsageError("--check needs the workers' REPSTREAM_SECRET, to repeat their draws")
    return generation.adopt(settings), generation


def _plan(
    args: argparse.Namespace, settings: Settings, log: reading.RejectionLog, folder: Path
) -> Plan:
    async def clocks() -> dict[TopicPartition, int]:
        async with Cluster(settings) as cluster:
            return await input_clocks(cluster, settings)

    plan = Plan(
        settings, asyncio.run(clocks()), Pace(args.rate, args.speed), time.time_ns() // 1000
    )
    with progress("Reading") as report:
        chunks = reading.sorted_files(args, settings, log, report)
        plan.write(chunks, folder, args.processes, close=args.watermarks or args.check)
    return plan


def _foresee(args: argparse.Namespace, plan: Plan) -> None:
    """Says what is known before anything is sent."""
    if not plan.events:
        raise UsageError("the log holds only watermarks, so there is nothing to measure")
    if args.check and not plan.can_close:
        raise UsageError("--check needs a closed tick, but real time is still in the last event's")
    if args.watermarks and not plan.can_close:
        note("real time is still in the last event's tick, so that tick stays open")
    if plan.late:
        reading.warn(
            f"{reading.counted(plan.late, 'event')} will be late, as the topics' clocks are past "
            "them. Repeats and late events cost other work than new ones; use a fresh prefix"
        )
    pace = f"over {plan.seconds:,.1f} s" if args.rate or args.speed else "flat out"
    note(f"sending {reading.counted(plan.events, 'event')} {pace}")


async def _settle(args: argparse.Namespace, settings: Settings) -> Comparison | None:
    async with Cluster(settings) as cluster, connect_async(settings) as client:
        with progress("Checking" if args.check else "Waiting"):
            await Observer(cluster, client).wait(args.timeout)
            return await compare(cluster, client) if args.check else None


def _print(
    args: argparse.Namespace, plan: Plan, figures: Figures, comparison: Comparison | None
) -> None:
    if (args.rate or args.speed) and figures.send_delay_worst_s > _SENDING_BEHIND_S:
        reading.warn(
            f"sending fell up to {figures.send_delay_worst_s:.1f} s behind the plan, and the "
            "delays include that; more --processes may help, unless Kafka is the limit"
        )
    if args.format != "table":
        checked = {
            "sellers_checked": comparison and comparison.sellers,
            "sellers_different": comparison and len(comparison.different),
        }
        print_rows([asdict(figures) | {"late": plan.late} | checked], args.format)
        return
    lines = {
        "events": f"{figures.events:,} in {figures.seconds:,.2f} s",
        "sent": f"{figures.sent_per_second:,.0f} events/s",
        "throughput": f"{figures.throughput:,.0f} events/s into Redis",
        "lag": f"{figures.lag_peak:,} events at most, {figures.lag_at_end:,} when sending ended",
        "delay": f"median {figures.delay_median_s:.3f} s, 99th percentile "
        f"{figures.delay_p99_s:.3f} s, worst {figures.delay_worst_s:.3f} s",
    }
    if comparison:
        equal = comparison.sellers - len(comparison.different)
        lines["check"] = f"{equal:,} of {comparison.sellers:,} sellers are as replay says"
    print_text("".join(f"{label:<12} {text}\n" for label, text in lines.items()))


def _failures(
    args: argparse.Namespace, figures: Figures, comparison: Comparison | None
) -> Iterator[str]:
    if args.min_throughput and figures.throughput < args.min_throughput:
        yield f"{figures.throughput:,} events/s is under --min-throughput"
    if args.max_lag and figures.lag_peak > args.max_lag:
        yield f"a lag of {figures.lag_peak:,} events is over --max-lag"
    for name in ("median", "p99", "worst"):
        limit_s, delay_s = getattr(args, f"max_{name}"), getattr(figures, f"delay_{name}_s")
        if limit_s is not None and delay_s > limit_s:
            yield f"a delay of {delay_s:.3f} s is over --max-{name}"
    if comparison and comparison.different:
        yield (
            f"Redis differs from replay for {reading.counted(len(comparison.different), 'seller')}"
            f", first {terminal_safe(comparison.different[0])}"
        )
