"""`repstream automod`: holds the ratings with strong evidence against them."""

import argparse
import asyncio
import gc
import sys

from repstream.automod.orders import Suspect
from repstream.automod.process import Automod
from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows
from repstream.cli.shared.running import inherited_settings
from repstream.transport import logs


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--dry-run", action="store_true", help="print what it would hold, and write nothing")
    add("--once", action="store_true", help="exit when nothing more is due")
    add("--format", choices=("table", "jsonl"), default="table", help="of a dry run")
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = inherited_settings(args)[0]

    def show(suspects: list[Suspect]) -> None:
        if suspects:
            print_rows(suspects, args.format)
            sys.stdout.flush()

    async def work() -> None:
        await Automod(settings, show if args.dry_run else None).run(once=args.once)

    logs.configure(settings)
    gc.freeze()
    asyncio.run(work())
    return 0
