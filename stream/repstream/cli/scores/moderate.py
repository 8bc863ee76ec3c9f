"""The commands that send one type of action, such as `repstream ban`."""

import argparse
import uuid
from typing import Any

from repstream.cli.shared import options
from repstream.cli.shared.output import terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.unmatched import warn_of_unknown
from repstream.client import Client
from repstream.client.actions import actions, until_of
from repstream.events.types import ACTIONS, NOTES

_KINDS = {each.command: each for each in ACTIONS.values()}
_FLAGS: dict[str, dict[str, Any]] = {  # for the fields besides an action's subject
    "ratee": {"metavar": "SELLER", "help": "only this seller's rating"},
    "buyer": {"metavar": "USER", "required": True},
    "seller": {"metavar": "USER", "required": True},
    "until": {"required": True, "help": "when it lapses: a time, or a duration such as 14d"},
}


def configure(parser: argparse.ArgumentParser) -> None:
    subject, *others = _KINDS[parser.get_default("command")].details
    parser.add_argument("subjects", nargs="+", metavar=subject.upper())
    for name in others:
        if name == "principal":
            parser.add_argument(name, metavar="PRINCIPAL", help="the user's own id undoes it")
        else:
            parser.add_argument(f"--{name}", **_FLAGS[name])
    parser.add_argument("--by", metavar="NAME", help="who does this, for the audit")
    parser.add_argument("--reason", metavar="TEXT", help="why, for the audit")
    parser.add_argument(
        "--time", type=options.time_argument, help="when it takes effect (default: now)"
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    kind = _KINDS[args.command]
    subject, *others = kind.details
    shared = {name: getattr(args, name) for name in (*others, *NOTES)}
    if "until" in shared:
        shared["until"] = until_of(args.until, args.time)
    wanted = [(kind.name, args.time, {subject: each}) for each in args.subjects]
    events = actions(wanted, **shared, batch=uuid.uuid4().hex if wanted[1:] else None)
    settings = options.settings_from(args)
    with Client(settings) as client:
        client.publish(events)
    note(terminal_safe(f"published the {kind.name} of {', '.join(args.subjects)}"))
    if subject == "rating":
        warn_of_unknown(args.subjects, args.ratee, settings)
    return 0
