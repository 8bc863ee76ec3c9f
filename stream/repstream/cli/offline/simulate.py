"""`repstream simulate`: writes a seeded marketplace, with attacks on request."""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import orjson

from repstream.cli.shared.options import add_settings, settings_from, time_argument
from repstream.cli.shared.output import print_rows, terminal_safe
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.reading import (
    RejectionLog,
    add_file_options,
    read_options,
    rejection_log,
    warn,
)
from repstream.errors import UsageError
from repstream.files import sorted_records
from repstream.lab.market import Market
from repstream.lab.own_log import OwnLog
from repstream.lab.scenarios.casting import AIMS, SCENARIOS, Script
from repstream.lab.simulation import Simulation, simulate
from repstream.settings import Settings
from repstream.times import format_time

_SIZES = ("sellers", "buyers", "ratings", "days")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=int, default=Market.seed, metavar="N", help="default: %(default)s")
    for name in _SIZES:
        add(f"--{name}", type=int, metavar="N", help=f"default: {getattr(Market, name):,}")
    add("--start", type=time_argument, metavar="DATE", help="default: 2024-01-01")
    add(
        "--attack",
        action="append",
        default=[],
        metavar="NAME",
        help=f"may be repeated: {', '.join(SCENARIOS)}",
    )
    add("--list", action="store_true", help="describe the attacks and honest cases")
    add(
        "--targets",
        type=int,
        default=Script.targets,
        metavar="N",
        help="sellers for each attack (default: %(default)s)",
    )
    add("--aim", choices=AIMS, default=Script.aim, help="of fake ratings (default: both)")
    add("--no-transactions", action="store_true", help="write ratings alone")
    add("--out", type=Path, metavar="FILE", help="instead of standard output")
    add("--truth", type=Path, metavar="FILE", help="write each seller's quality and attack there")
    add_file_options(parser, required=False)
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if args.list:
        rows = ({"name": s.name, "kind": s.kind, "what": s.summary} for s in SCENARIOS.values())
        print_rows(rows, "table")
        return 0
    script, settings = Script(listed(args.attack), args.targets, args.aim), settings_from(args)
    _check_paths(args)
    if not args.files:
        market, scale = _market(args), settings.scale
        _write(
            simulate(market, script.names, targets=args.targets, aim=args.aim, scale=scale), args
        )
        return 0
    if given := [name for name in (*_SIZES, "start") if getattr(args, name) is not None]:
        raise UsageError(f"--{given[0]} shapes a simulated marketplace, and cannot go with a FILE")
    with rejection_log(args) as rejections, own_log(args, settings, rejections) as log:
        _write(log.overlay(script, args.seed), args)
    return rejections.exit_status


def listed(flags: list[str]) -> list[str]:
    """The names given by a flag that may be repeated, or hold several with commas."""
    return [name.strip() for names in flags for name in names.split(",")]


@contextmanager
def own_log(
    args: argparse.Namespace,
    settings: Settings,
    rejections: RejectionLog,
    extra_column: str | None = None,
) -> Iterator[OwnLog]:
    with tempfile.TemporaryFile() as spool:
        with progress("Reading") as report:
            chunks = sorted_records(
                args.files,
                settings,
                replace(read_options(args), extra_column=extra_column),
                on_rejection=rejections,
                report=report,
                warn=warn,
            )
            log = OwnLog(chunks, settings, spool)
        yield log


def _check_paths(args: argparse.Namespace) -> None:
    taken = [Path(name) for name in args.files]
    for flag in ("rejected", "truth", "out"):
        if (path := getattr(args, flag)) and not path.is_char_device():
            if any(_same(path, other) for other in taken):
                raise UsageError(f"--{flag} would overwrite {path}, which this command also uses")
            taken.append(path)


def _same(path: Path, other: Path) -> bool:
    both_exist = path.exists() and other.exists()
    return path.samefile(other) if both_exist else path.resolve() == other.resolve()


def _market(args: argparse.Namespace) -> Market:
    given = {name: getattr(args, name) for name in _SIZES} | {"start_us": args.start}
    market = Market(args.seed, **{name: n for name, n in given.items() if n is not None})
    if market.end_us > time.time_ns() // 1000:
        warn("the marketplace ends in the future, and events from there are rejected")
    return market


def _write(simulation: Simulation, args: argparse.Namespace) -> None:
    with ExitStack() as stack:
        out = stack.enter_context(_created(args.out)) if args.out else sys.stdout.buffer
        if args.truth:
            with _created(args.truth) as truth:
                truth.writelines(orjson.dumps(record) + b"\n" for record in simulation.truth())
        _describe(simulation)
        report = stack.enter_context(progress("Simulating"))
        done, total = 0, simulation.ratings * (1 if args.no_transactions else 2)
        for lines in simulation.lines(transactions=not args.no_transactions):
            out.write(b"\n".join([*lines, b""]))
            report(done := done + len(lines), total)


def _created(path: Path) -> IO[bytes]:
    try:
        return path.open("wb")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def _describe(simulation: Simulation) -> None:
    groups: dict[str, list[str]] = {}
    for target in simulation.targets:
        aim = ""
        if SCENARIOS[target.attack].kind == "fakes":
            aim = ", bad-mouthing" if target.good else ", stuffing"
        name = target.seller + (f" (was {target.formerly})" if target.formerly else "")
        heading = f"{target.attack} from {format_time(target.from_us)[:10]}{aim}"
        groups.setdefault(heading, []).append(name)
    for heading, names in groups.items():
        note(terminal_safe(f"{heading}: {', '.join(names)}"))
    if quiet := sum(not target.active for target in simulation.targets):
        warn(f"{quiet} of these had few ratings before the attack, or few lately")
