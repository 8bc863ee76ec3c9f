"""`repstream audit`: who moderated what, and why."""

import argparse
import asyncio
import sys

from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows
from repstream.cli.shared.progress import note
from repstream.client.audit import Audit
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("search", nargs="?", default="", help="part of a name, a reason or an id")
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    audit = asyncio.run(_read(options.settings_from(args)))
    if not audit.entries(args.search, 0, 0)["total"]:
        note("nothing in the audit matches" if args.search else "nobody has moderated yet")
    if args.format != "table":
        print_rows(audit.rows(args.search), args.format)
        return 0
    entries = audit.entries(args.search, 0, sys.maxsize)["entries"]
    shown = "sent", "type", "count", "by", "signed_in", "reason", "subjects"
    print_rows(({name: each[name] for name in shown} for each in entries), args.format)
    return 0


async def _read(settings: Settings) -> Audit:
    audit = Audit()
    async with Cluster(settings) as cluster:
        await audit.refresh(cluster)
    return audit
