"""`repstream retract`, `restore`, `ban`, `unban`, `cancel`, `reinstate`, `link`, `erase`."""

import argparse
import uuid

from repstream.cli.shared import options
from repstream.cli.shared.output import terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.unmatched import warn_of_unknown
from repstream.client import Client
from repstream.client.actions import actions

# Each command's event type, and the field that its arguments fill.
_COMMANDS = {
    "retract": ("retraction", "rating"),
    "restore": ("restore", "rating"),
    "ban": ("ban", "user"),
    "unban": ("unban", "user"),
    "cancel": ("cancel", "transaction"),
    "reinstate": ("reinstate", "transaction"),
    "link": ("link", "user"),
    "erase": ("erase", "user"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    kind, subject = _COMMANDS[parser.get_default("command")]
    parser.set_defaults(ratee=None, principal=None, buyer=None, seller=None)
    parser.add_argument("subjects", nargs="+", metavar=subject.upper())
    if kind == "link":
        parser.add_argument("principal", metavar="PRINCIPAL", help="the user's own id undoes it")
    if subject == "rating":
        parser.add_argument("--ratee", metavar="SELLER", help="only this seller's rating")
    if subject == "transaction":
        for party in ("buyer", "seller"):
            parser.add_argument(f"--{party}", metavar="USER", required=True)
    parser.add_argument("--by", metavar="NAME", help="who does this, for the audit")
    parser.add_argument("--reason", metavar="TEXT", help="why, for the audit")
    parser.add_argument(
        "--time", type=options.time_argument, help="when it takes effect (default: now)"
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    kind, subject = _COMMANDS[args.command]
    names = "ratee", "principal", "buyer", "seller", "by", "reason"
    shared = {name: getattr(args, name) for name in names}
    wanted = [(kind, args.time, {subject: each}) for each in args.subjects]
    events = actions(wanted, **shared, batch=uuid.uuid4().hex if wanted[1:] else None)
    settings = options.settings_from(args)
    with Client(settings) as client:
        client.publish(events)
    note(terminal_safe(f"published the {kind} of {', '.join(args.subjects)}"))
    if subject == "rating":
        warn_of_unknown(args.subjects, args.ratee, settings)
    return 0
