"""`repstream get`: some sellers' scores from Redis."""

import argparse
from typing import Any

from repstream.cli import options
from repstream.cli.output import print_scores, terminal_safe
from repstream.cli.progress import note
from repstream.cli.sellers import hint_at_earned
from repstream.cli.viewer import add_viewer_options, hidden_with_viewer, wants_viewer
from repstream.client import Client
from repstream.scores.records import whole_record


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sellers", nargs="+", metavar="SELLER")
    parser.add_argument("--hidden", action="store_true", help="add the hidden scores")
    add_viewer_options(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    args.hidden |= wants_viewer(args)
    with Client(options.settings_from(args)) as client:
        public: dict[str, Any] = client.scores(args.sellers)
        hidden: dict[str, Any] = hidden_with_viewer(client, args) if args.hidden else {}
    records = []
    for seller, part in public.items():
        if not (part or hidden.get(seller)):
            why = "" if args.hidden else "; a seller's first one comes when a tick closes"
            note(f"no score for {terminal_safe(seller)}{why}")
            part = {"seller": seller, "as_of": None, "score": None, "ratings_at_least": 0}
        records.append(whole_record(part, hidden.get(seller)))
    print_scores(records, args.format)
    if any(part and part["score"] == part["guarded"] is not None for part in hidden.values()):
        hint_at_earned(args, "guarded", "repstream rebuild ")
    return 0
