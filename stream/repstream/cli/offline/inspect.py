"""`repstream inspect`: shows how files will be read, before anything is published."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

from repstream.cli.shared.options import add_settings, settings_from
from repstream.cli.shared.output import print_rows, print_text, terminal_safe
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.reading import (
    RejectionLog,
    add_file_options,
    read_options,
    rejection_log,
    warn,
)
from repstream.errors import UsageError, counted
from repstream.events.rejections import Rejection
from repstream.files.base.options import Reading
from repstream.files.base.tally import RowCounts
from repstream.files.inspection import inspect_file
from repstream.files.reader import OpenFile, open_files
from repstream.settings import Settings

_DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def configure(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    parser.add_argument("--format", choices=("table", "jsonl"), default="table")
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    now_us = time.time_ns() // 1000
    with (
        rejection_log(args, quiet=True) as log,
        open_files(args.files, Reading(settings, read_options(args), now_us, warn)) as files,
    ):
        for number, file in enumerate(files):
            if number and args.format == "table":
                print_text("\n")
            _inspect(file, args, settings, now_us, log)
    note("\n".join(log.outcome()))
    return log.exit_status


def _inspect(
    file: OpenFile, args: argparse.Namespace, settings: Settings, now_us: int, log: RejectionLog
) -> None:
    own_log = RejectionLog()

    def reject(rejection: Rejection) -> None:
        log(rejection)
        own_log(rejection)

    with progress("Reading") as report:
        facts = inspect_file(
            file, settings, now_us, reject, lambda share: report(share, 1), log.tally
        )
    if args.format == "jsonl":
        reasons = {reason.value: count for reason, count in own_log.counts.items()}
        print_rows([{**facts, "reasons": reasons}], "jsonl")
    else:
        for label, text in _lines(facts, own_log):
            print_text(f"{label:<10}{terminal_safe(text)}\n")
        print_text("\n" if facts["first"] else "")
        print_rows(facts["first"], "table")
    file.check()
    if facts["from"] is None:
        raise UsageError(f"{file.name} has no usable row")


def _lines(facts: dict[str, Any], log: RejectionLog) -> Iterator[tuple[str, str]]:
    yield "file", facts["file"]
    yield "format", ", ".join(filter(None, [facts["format"], facts["encoding"]]))
    if "columns" in facts:
        yield from _table_lines(facts)
    events = {name: count for name, count in facts["events"].items() if name != "rejected"}
    yield "events", ", ".join(f"{name} {n:,}" for name, n in events.items() if n) or "none"
    seen = facts["lowest"] is not None
    values = f"; ratings run from {facts['lowest']:g} to {facts['highest']:g}" if seen else ""
    yield "scale", facts["scale"] + values
    if (mean := facts["mean"]) is not None:
        yield "mean", f"{mean:.2f}, a hint for the setting sort_prior"
    if facts["from"]:
        yield "time", f"{facts['from']} to {facts['to']}"
    for number, line in enumerate(log.summary() or ["none"]):
        yield "" if number else "rejected", line


def _table_lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if facts["export"]:
        yield "export", facts["export"]
    yield "columns", ", ".join(f"{role}={name}" for role, name in facts["columns"].items())
    if facts["unused"]:
        yield "unused", ", ".join(facts["unused"])
    yield "rows", f"{facts['rows']:,}, with {counted(facts['unrated'], 'blank rating')}"
    counts = RowCounts(**facts["counts"])
    if counts.counted + counts.rejected < counts.read:
        yield "", str(counts)
    habits = [
        _DATE_ORDERS.get(facts["date_order"]),
        "spreadsheet serials" if facts["serial_dates"] else None,
        f"{facts['timezone']} where no zone is given",
    ]
    yield "dates", ", ".join(filter(None, habits))
