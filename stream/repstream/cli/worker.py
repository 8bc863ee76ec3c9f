"""`repstream worker`: one Faust worker."""

import argparse

from repstream.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--adopt",
        action="store_true",
        help="score with the stored state's settings where they differ, instead of refusing",
    )
    options.add_clock(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    from repstream.worker import process

    process.run_to_exit(settings, lambda: process.work(settings, adopt=args.adopt))
