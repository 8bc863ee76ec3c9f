"""`repstream worker`: one Faust worker."""

import argparse
from functools import partial

from repstream.cli.shared import options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--adopt",
        action="store_true",
        help="score with the stored settings even where you name others, instead of refusing",
    )
    options.add_clock(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    from repstream.worker import process

    over_stored = partial(options.settings_from, args)
    process.run_to_exit(settings, lambda: process.work(settings, over_stored, adopt=args.adopt))
