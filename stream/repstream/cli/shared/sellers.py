"""What `replay` and `export` share: the order of their sellers, and a hint under the table."""

import argparse
import sys
from collections.abc import Iterable
from typing import Any

from repstream.cli.shared.output import print_scores
from repstream.cli.shared.progress import note
from repstream.insight.ranking import ranked
from repstream.settings import Settings

_OLD_DEFAULT = Settings.hidden


def add_order_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("listing sellers").add_argument
    add("--sort", metavar="FIELD", help="highest first, by a column such as public or ratings")
    add("--top", type=_count, metavar="N", help="only the first N; by hidden score unless sorted")


def print_sellers(records: Iterable[dict[str, Any]], args: argparse.Namespace) -> None:
    records, field = ranked(records, args.sort, args.top)
    print_scores(records, args.format, field)


def hint_at_earned(args: argparse.Namespace, hidden: str | None, command: str = "") -> None:
    """`hidden` is the setting under which the scores were made, and `command` changes it."""
    if args.format == "table" and hidden == _OLD_DEFAULT:
        sys.stdout.flush()
        note(f"hint: for a score that resists fake ratings better, use {command}--preset earned")


def _count(text: str) -> int:
    if not (text.isdecimal() and len(text) < 19 and int(text) > 0):
        raise argparse.ArgumentTypeError(f"takes a whole number from 1, not {text!r}")
    return int(text)
