"""`repstream pseudonym`: a user's public score under a name that is theirs for one transaction."""

import argparse
from typing import Any

from repstream.cli.shared.options import add_format, add_settings, settings_from
from repstream.cli.shared.output import print_rows
from repstream.client import Client
from repstream.errors import UsageError
from repstream.scores.pseudonyms import disguised, pseudonym


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("user", metavar="USER")
    parser.add_argument("transactions", nargs="+", metavar="TRANSACTION", help="or a listing's id")
    parser.add_argument(
        "--digits",
        type=int,
        choices=range(7),
        default=2,
        metavar="N",
        help="of the score, up to 6; each makes the user easier to recognise (default: 2)",
    )
    parser.add_argument("--no-score", action="store_true", help="print names alone, without Redis")
    add_format(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    if not settings.secret:
        raise UsageError("pseudonyms need REPSTREAM_SECRET, or anyone could work them out")
    shown: dict[str, Any] = {}
    if not args.no_score:
        with Client(settings) as client:
            shown = disguised(client.scores([args.user])[args.user], args.digits)
    rows = [
        {"transaction": each, "pseudonym": pseudonym(settings.secret, args.user, each)} | shown
        for each in args.transactions
    ]
    print_rows(rows, args.format)
    return 0
