"""`repstream replay`: scores files in one process."""

import argparse
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import orjson

from repstream.cli.shared.options import add_format, add_settings, settings_from, time_argument
from repstream.cli.shared.output import terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import RejectionLog, add_file_options, rejection_log, replay_files
from repstream.cli.shared.saving import check_output, whole_output
from repstream.cli.shared.sellers import (
    add_order_options,
    add_viewer_options,
    hint_at_earned,
    print_sellers,
    replayed_scores,
    viewpoint_from,
)
from repstream.errors import UsageError

if TYPE_CHECKING:
    from repstream.replay import Replay


def configure(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    parser.add_argument(
        "--until",
        type=time_argument,
        metavar="TIME",
        help="leave out events from TIME on, and end with the tick before it",
    )
    parser.add_argument(
        "--report",
        type=Path,
        metavar="OUT.html",
        help="also write the console's main views as one file, which holds hidden scores",
    )
    parser.add_argument(
        "--automod", action="store_true", help="hold the ratings that `repstream automod` would"
    )
    parser.add_argument(
        "--holds", type=Path, metavar="OUT.jsonl", help="with --automod: list what it held there"
    )
    parser.add_argument("--items", action="store_true", help="print items instead of sellers")
    add_viewer_options(parser)
    add_order_options(parser)
    add_format(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    viewpoint = viewpoint_from(args, settings)
    if args.items and not settings.items:
        raise UsageError("--items needs --set items=true, which reads the item of each rating")
    if args.items and viewpoint:
        raise UsageError("--viewer and --method score sellers, so they do not go with --items")
    for warning in settings.warnings:
        note(f"warning: {warning}")
    if args.report:
        check_output(args.report, "--report", [*args.files, args.rejected])
    if args.holds:
        if not args.automod:
            raise UsageError("--holds needs --automod")
        check_output(args.holds, "--holds", [*args.files, args.rejected, args.report])
    with rejection_log(args) as log:
        replay = replay_files(args, settings, log, partial(_hold, args) if args.automod else None)
        if args.report:
            _write_report(args.report, replay, log)
        print_sellers(replay.items() if args.items else replayed_scores(replay, viewpoint), args)
    hint_at_earned(args, None if args.items else settings.hidden)
    return log.exit_status


def _hold(args: argparse.Namespace, replay: "Replay") -> None:
    from repstream.automod.replayed import described, hold_suspects

    suspects = hold_suspects(replay)
    hint = "; --holds OUT.jsonl lists them" if suspects and not args.holds else ""
    note(described(suspects) + hint)
    if args.holds:
        with whole_output(str(args.holds)) as file:
            file.writelines(orjson.dumps(each) + b"\n" for each in suspects)


def _write_report(path: Path, replay: "Replay", log: RejectionLog) -> None:
    from repstream.console.report import report_page

    page = report_page(replay, {reason.value: count for reason, count in log.counts.items()})
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if path.is_file():  # an older file keeps its own permissions
            os.fchmod(file.fileno(), 0o600)
        file.write(page.encode())
    note(terminal_safe(f"wrote {path}; it holds hidden scores and raters' ids"))
