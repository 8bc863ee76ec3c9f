"""`repstream retract`, `restore`, `ban`, `unban`, `link` and `erase`."""

import argparse

from repstream.cli import options
from repstream.cli.output import terminal_safe
from repstream.cli.progress import note
from repstream.client import Client
from repstream.client.actions import action

# Each command's event type, and the field that its arguments fill.
_COMMANDS = {
    "retract": ("retraction", "rating"),
    "restore": ("restore", "rating"),
    "ban": ("ban", "user"),
    "unban": ("unban", "user"),
    "link": ("link", "user"),
    "erase": ("erase", "user"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    kind, subject = _COMMANDS[parser.get_default("command")]
    parser.set_defaults(ratee=None, principal=None, reason=None)
    parser.add_argument("subjects", nargs="+", metavar=subject.upper())
    if kind == "link":
        parser.add_argument("principal", metavar="PRINCIPAL", help="the user's own id undoes it")
    if subject == "rating":
        parser.add_argument("--ratee", metavar="SELLER", help="only this seller's rating")
    if kind not in ("link", "erase"):
        parser.add_argument("--reason", metavar="TEXT", help="kept in the moderation topic")
    parser.add_argument(
        "--time", type=options.time_argument, help="when it takes effect (default: now)"
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    kind, subject = _COMMANDS[args.command]
    shared = {"ratee": args.ratee, "principal": args.principal, "reason": args.reason}
    events = [action(kind, args.time, **{subject: each}, **shared) for each in args.subjects]
    with Client(options.settings_from(args)) as client:
        client.publish(events)
    note(terminal_safe(f"published the {kind} of {', '.join(args.subjects)}"))
    return 0
