"""`repstream get`: reads some sellers' or items' records from Redis."""

import argparse
from typing import Any

from repstream.cli.shared import options
from repstream.cli.shared.output import print_scores, terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.sellers import (
    add_viewer_options,
    hidden_with_viewer,
    hint_at_earned,
    wants_viewer,
)
from repstream.client import Client, RepstreamError, UsageError
from repstream.scores.records import whole_record
from repstream.transport.redis.next_close import in_words


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sellers", nargs="+", metavar="SELLER")
    parser.add_argument("--hidden", action="store_true", help="add the hidden scores")
    parser.add_argument("--items", action="store_true", help="the ids are those of products")
    add_viewer_options(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    args.hidden |= wants_viewer(args)
    if args.items:
        return _print_items(args)
    with Client(options.settings_from(args)) as client:
        public: dict[str, Any] = client.scores(args.sellers)
        summaries: dict[str, Any] = client.summaries(args.sellers)
        hidden: dict[str, Any] = hidden_with_viewer(client, args) if args.hidden else {}
        absent = [name for name, part in public.items() if not part or part["score"] is None]
        notes = _why_no_score(client, absent, everything=args.format == "table")
    records = []
    for seller, part in public.items():
        if not (part or hidden.get(seller) or summaries[seller]):
            part = {"seller": seller, "as_of": None, "score": None, "ratings_at_least": 0}
        records.append(whole_record(part, hidden.get(seller), summaries[seller]))
    print_scores(records, args.format)
    for line in notes:
        note(terminal_safe(line))
    if any(part and part["score"] == part["guarded"] is not None for part in hidden.values()):
        hint_at_earned(args, "guarded", "repstream rebuild ")
    return 0


def _print_items(args: argparse.Namespace) -> int:
    if args.hidden:
        raise UsageError("an item has no hidden scores, so --items cannot go with them")
    with Client(options.settings_from(args)) as client:
        found = client.items(args.sellers)
    unrated = {"as_of": None, "count": 0, "average": None}
    print_scores((each or {"item": name, **unrated} for name, each in found.items()), args.format)
    for name in (name for name, each in found.items() if each is None):
        note(terminal_safe(f"no record for {name}: nobody has rated it, or `items` is off"))
    return 0


def _why_no_score(client: Client, absent: list[str], everything: bool) -> list[str]:
    """With `everything`, it says when public scores move even if nobody waits for one."""
    if not (absent or everything):
        return []
    try:
        known, when = client.hidden_scores(absent), in_words(client.next_close())
    except RepstreamError:  # this user may read only the public keys
        why = "a seller's first one comes when a tick closes"
        return [f"no score for {name}; {why}" for name in absent]
    notes = []
    for name, hidden in known.items():
        if hidden is None:
            why = "unknown; nobody of this id has sold, or has a rating with its transaction"
        elif hidden["score"] is None:
            why = "not scored yet; no rating of theirs counts"
        else:
            why = "not scored yet; the first one comes when the tick closes"
        notes.append(f"no score for {name}: {why}")
    return [*notes, when]
