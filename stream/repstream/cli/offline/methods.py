"""`repstream methods`: lists the scoring methods, with their settings and sources."""

import argparse
from itertools import groupby
from typing import Any

from repstream.cli.shared.options import add_format, add_settings, settings_from
from repstream.cli.shared.output import print_rows, print_text
from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.scores.catalogue import Entry, catalogue
from repstream.settings import Settings
from repstream.settings.presets import PRESETS

_HEADINGS = {
    "built_in": "Hidden scores that are always on",
    "optional": "Hidden scores to add",
    "on_request": "Scores worked out on request, by `replay` and `get`",
    "public": "Public scores",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="show only these")
    add_format(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings, entries = settings_from(args), catalogue()
    known = [entry.name for entry in entries]
    for name in args.names:
        if name not in known:
            raise UsageError(f"unknown method {name!r}{suggestion(name, known)}")
    entries = [entry for entry in entries if entry.name in (args.names or known)]
    if args.format != "table":
        print_rows([_row(entry, settings) for entry in entries], args.format)
        return 0
    blocks = []
    for kind, group in groupby(entries, lambda entry: entry.kind):
        blocks += [_HEADINGS[kind], *(_described(entry, settings) for entry in group)]
    if not args.names:
        blocks += ["Presets, for --preset NAME", "\n".join(map(_preset, PRESETS))]
    print_text("\n\n".join(blocks) + "\n")
    return 0


def _row(entry: Entry, settings: Settings) -> dict[str, Any]:
    values = [
        {"name": each.name, "value": each.kind.show(each.of(settings)), "meaning": each.meaning}
        for each in entry.settings
    ]
    return vars(entry) | {"settings": values}


def _described(entry: Entry, settings: Settings) -> str:
    details = [f"source: {entry.source}", f"use: {', or '.join(entry.use)}"]
    details += [
        f"{each['name']}={each['value']}  {each['meaning']}"
        for each in _row(entry, settings)["settings"]
    ]
    return "\n      ".join([f"  {entry.name}: {entry.summary}", *details])


def _preset(name: str) -> str:
    return f"  {name}: " + " ".join(f"{setting}={text}" for setting, text in PRESETS[name].items())
