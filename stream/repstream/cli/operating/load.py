"""`repstream load`: replays a log into a running system, and measures it."""

import argparse
import asyncio
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aiokafka import TopicPartition

from repstream.cli.operating.load_result import DELAY_NAMES, Result
from repstream.cli.shared import options, reading
from repstream.cli.shared.output import terminal_safe
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.running import inherited_settings
from repstream.cli.shared.saving import check_output
from repstream.errors import RepstreamError, UsageError
from repstream.lab.page import require_plots
from repstream.loadtest.checking import Comparison, compare
from repstream.loadtest.figures import read_baseline, regressions
from repstream.loadtest.plan import Pace, Plan
from repstream.loadtest.running import Counts, Run, measure, settle
from repstream.settings import Settings, kinds
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.feeding import input_clocks
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.connections import connect_async

_DURATION: dict[str, Any] = {"type": options.seconds, "metavar": "DURATION"}
_positive = options.typed(kinds.number(1e-9).parse)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sending (default: once, flat out)").add_argument
    add("--rate", type=_positive, metavar="N", help="events a second")
    add("--speed", type=_positive, metavar="TIMES", help="this many times the log's own pace")
    add("--duration", **_DURATION, help="loop the log for so long, with fresh ids and later times")
    add(
        "--warm-up",
        **_DURATION,
        default=0.0,
        help="leave this much of the start out of the figures",
    )
    add("--processes", type=options.whole(1), default=1, metavar="N", help="how many send")
    add("--watermarks", action="store_true", help="then close the last event's tick")
    add("--report", type=Path, metavar="OUT.html", help="plot rate, lag and delay over the run")
    add = parser.add_argument_group("exit with 1 unless").add_argument
    add("--min-throughput", type=_positive, metavar="N", help="N events a second reach Redis")
    add("--max-lag", type=_positive, metavar="N", help="at most N events ever wait in Kafka")
    for name, delay in DELAY_NAMES.items():
        add(f"--max-{name}", **_DURATION, help=f"the {delay} delay is within this")
    add("--baseline", type=Path, metavar="FILE", help="it is as fast as that `--format jsonl` says")
    add(
        "--tolerance",
        type=options.typed(_share),
        default="20%",
        metavar="SHARE",
        help="by how much it may be slower than the baseline (default 20%%)",
    )
    add("--check", action="store_true", help="Redis ends up as `replay` says; implies --watermarks")
    add(
        "--timeout",
        **_DURATION,
        default="2m",
        help="the workers never stand still for this long after the last event (default 2m)",
    )
    reading.add_file_options(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    _check_usage(args)
    baseline = read_baseline(args.baseline) if args.baseline else {}
    settings, generation = _join(args)
    with tempfile.TemporaryDirectory(prefix="repstream-load-") as folder:
        with reading.rejection_log(args) as log:
            plan = _plan(args, settings, log, Path(folder))
        _foresee(args, plan)
        with progress("Sending") as report:
            done = asyncio.run(measure(plan, settings, generation, args.timeout, report))
    after, comparisons = done.after, list[Comparison]()
    try:
        if not done.interrupted:
            after, comparisons = asyncio.run(_settle(args, settings, plan, done))
    finally:  # the figures stand even if no check is possible
        figures, counts = done.timings.figures(args.warm_up), after.since(done.before)
        result = Result(done, figures, counts, plan.late, comparisons, baseline)
        result.show(args)
    if done.interrupted:
        raise KeyboardInterrupt
    failures = list(_failures(args, result, plan))
    for failure in failures:
        note(f"failed: {failure}")
    return 1 if failures else log.exit_status


def _check_usage(args: argparse.Namespace) -> None:
    if args.rate and args.speed:
        raise UsageError("give --rate or --speed, not both")
    if args.duration is not None and args.duration <= args.warm_up:
        raise UsageError(
            "--duration includes the warm-up, so it must be longer than that, and than 0"
        )
    options.require_files(args.files)
    if args.report:
        check_output(args.report, "--report", [*args.files, args.rejected, args.baseline])
        require_plots()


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

    pace = Pace(args.rate, args.speed, args.duration)
    plan = Plan(settings, asyncio.run(clocks()), pace, time.time_ns() // 1000)
    with progress("Reading") as report:
        chunks = reading.sorted_files(args, settings, log, report)
        plan.write(chunks, folder, args.processes)
    return plan


def _foresee(args: argparse.Namespace, plan: Plan) -> None:
    """Says what is known before anything is sent."""
    if not plan.events:
        raise UsageError("the log holds only watermarks, so there is nothing to measure")
    if args.check and not plan.can_close:
        raise UsageError("--check needs a closed tick, but real time is still in the last event's")
    if args.warm_up > plan.seconds > 0:
        raise UsageError(
            f"the log lasts only {plan.seconds:,.1f} s, less than --warm-up; add --duration"
        )
    if args.watermarks and not plan.can_close:
        note("real time is still in the last event's tick, so that tick stays open")
    if plan.late:
        reading.warn(
            f"{reading.counted(plan.late, 'event')} will be late, as the topics' clocks are past "
            "them. Repeats and late events cost other work than new ones; use a fresh prefix"
        )
    pace = f"over {plan.seconds:,.1f} s" if args.rate or args.speed else "flat out"
    if args.duration:
        pace = f"again and again for {args.duration:,g} s"
        laps = reading.counted(max(0, plan.laps_left) + 1, "lap")
        note(f"the log fits {laps} before the present; the events of any more gather there")
    note(f"sending {reading.counted(plan.events, 'event')} {pace}")


async def _settle(
    args: argparse.Namespace, settings: Settings, plan: Plan, done: Run
) -> tuple[Counts, list[Comparison]]:
    watermarks = plan.closing(done.latest_us) if args.watermarks or args.check else {}
    async with Cluster(settings) as cluster, connect_async(settings) as client:
        with progress("Checking" if args.check else "Waiting"):
            counts = await settle(cluster, client, watermarks, args.timeout)
            return counts, await compare(cluster, client) if args.check else []


def _failures(args: argparse.Namespace, result: Result, plan: Plan) -> Iterator[str]:
    figures, counts = result.figures, result.counts
    rejected, is_rating = counts.rejected.total(), plan.ratings and counts.counted is not None
    if (counts.counted or 0) <= 0 if is_rating else rejected >= result.run.timings.events:
        yield "nothing that was sent counts, so the figures say nothing of scoring"
    if args.strict and rejected:
        yield f"the workers rejected {reading.counted(rejected, 'event')}, and --strict is given"
    for each in (each for each in result.comparisons if each.different):
        count, first = reading.counted(len(each.different), each.kind), each.different[0]
        yield f"Redis differs from replay in {count}, first {terminal_safe(first)}"
    if figures is None:
        yield "the run ended within --warm-up; add --duration"
        return
    if args.min_throughput and figures.throughput < args.min_throughput:
        yield f"{figures.throughput:,} events/s is under --min-throughput"
    if args.max_lag and figures.lag_peak > args.max_lag:
        yield f"a lag of {figures.lag_peak:,} events is over --max-lag"
    for name in DELAY_NAMES:
        limit_s, delay_s = getattr(args, f"max_{name}"), getattr(figures, f"delay_{name}_s")
        if limit_s is not None and delay_s > limit_s:
            yield f"a delay of {delay_s:.3f} s is over --max-{name}"
    yield from regressions(figures, result.baseline, args.tolerance)


def _share(text: str) -> float:
    in_percent = text.strip().endswith("%")
    try:
        number = kinds.number(0, 1e6 if in_percent else 1).parse(text.strip().removesuffix("%"))
    except ValueError:
        raise ValueError("must be a share, such as 20% or 0.2") from None
    return float(number / 100 if in_percent else number)
