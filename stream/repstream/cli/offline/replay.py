"""`repstream replay`: scores files in one process."""

import argparse
from pathlib import Path

from repstream.cli.shared.options import add_format, add_settings, settings_from, time_argument
from repstream.cli.shared.reading import add_file_options, rejection_log, replay_files
from repstream.cli.shared.report_file import check_report_path, write_report
from repstream.cli.shared.sellers import add_order_options, hint_at_earned, print_sellers
from repstream.cli.shared.viewer import add_viewer_options, replayed_scores, viewpoint_from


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
    add_viewer_options(parser)
    add_order_options(parser)
    add_format(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    viewpoint = viewpoint_from(args, settings)
    if args.report:
        check_report_path(args.report, [*args.files, args.rejected])
    with rejection_log(args) as log:
        replay = replay_files(args, settings, log)
        if args.report:
            write_report(args.report, replay, log)
        print_sellers(replayed_scores(replay, viewpoint), args)
    hint_at_earned(args, settings.hidden)
    return log.exit_status
