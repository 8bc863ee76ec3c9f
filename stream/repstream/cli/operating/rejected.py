"""`repstream rejected`: the newest events that the workers refused, and why."""

import argparse

from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows
from repstream.cli.shared.progress import note
from repstream.client import Client
from repstream.events.rejections import Reason


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--count", type=int, default=20, help="how many (default 20)")
    parser.add_argument("--reason", choices=[each.value for each in Reason], help="only these")
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    with Client(options.settings_from(args)) as client:
        rejected = client.rejected(args.count, reason=args.reason)
    if not rejected:
        note(f"no recent event was rejected{f' as {args.reason}' if args.reason else ''}")
    if args.format == "table":
        rejected = [{k: v for k, v in each.items() if k != "source"} for each in rejected]
    print_rows(rejected, args.format)
    return 0
