"""`repstream alerts`: the warnings that are up and the rings, with the raters involved."""

import argparse
from typing import Any

from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import add_file_options, replay_files
from repstream.errors import UsageError
from repstream.insight import requests

_RATERS_IN_A_TABLE, _SELLERS_IN_A_TABLE = 20, 3


def configure(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser, required=False)
    parser.add_argument(
        "--until", type=options.time_argument, metavar="TIME", help="as for replay; needs files"
    )
    parser.add_argument("--all", action="store_true", help="past warnings too; needs files")
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if args.until is not None and not args.files:
        raise UsageError("--until needs files")
    if args.all and not args.files:
        raise UsageError("--all needs files; a running system keeps past warnings in its topic")
    alerts = _from_files(args) if args.files else _from_workers(args)
    if not alerts:
        note("no warning was ever up" if args.all else "no warning is up")
    print_rows(map(_shortened, alerts) if args.format == "table" else alerts, args.format)
    return 0


def _from_files(args: argparse.Namespace) -> list[dict[str, Any]]:
    from repstream.insight.replayed import alerts_of

    return alerts_of(replay_files(args, options.settings_from(args)), past=args.all)


def _from_workers(args: argparse.Namespace) -> list[dict[str, Any]]:
    from repstream.client import Client

    with Client(options.settings_from(args)) as client:
        return [*client.alerts()["alerts"], *sorted(client.rings(), key=requests.alert_order)]


def _shortened(alert: dict[str, Any]) -> dict[str, Any]:
    row = {name: value for name, value in alert.items() if name != "sellers"}
    if sellers := alert.get("sellers"):
        row["seller"] = _some(sellers, _SELLERS_IN_A_TABLE, len(sellers))
    return row | {"raters": _some(alert["raters"], _RATERS_IN_A_TABLE, alert["rater_count"])}


def _some(names: list[str], most: int, total: int) -> str:
    return ", ".join(names[:most] + ["..."] * (total > len(names[:most])))
