"""Flags that several commands share."""

import argparse
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from repstream.config import load_settings
from repstream.errors import UsageError
from repstream.settings import Settings, kinds
from repstream.times import SECOND, parse_duration, parse_time

_SHORT_FORMS = ("broker", "redis", "scale", "preset", "clock")


def add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings")
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="change a setting"
    )
    group.add_argument("--config", type=Path, metavar="FILE", help="instead of ./repstream.toml")
    group.add_argument("--broker", metavar="HOST:PORT", help="Kafka's address")
    group.add_argument("--redis", metavar="URL", help="Redis's address")
    group.add_argument("--scale", metavar="LOW..HIGH", help="write --scale=-10..10 below zero")
    group.add_argument("--preset", metavar="NAME", help="a bundle of settings")


def add_clock(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--clock",
        choices=("wall", "events"),
        help="close ticks as real time passes (default), or only as events and watermarks say",
    )


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=("table", "jsonl", "csv"), default="table")


def setting_flags(args: argparse.Namespace) -> dict[str, str]:
    flags = {}
    for assignment in args.set:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise UsageError("--set takes NAME=VALUE, such as --set window=90d")
        flags[name.strip()] = text
    short = {name: getattr(args, name, None) for name in _SHORT_FORMS}
    return flags | {name: text for name, text in short.items() if text is not None}


def settings_from(args: argparse.Namespace, defaults: Mapping[str, str] | None = None) -> Settings:
    return load_settings(setting_flags(args), config_file=args.config, defaults=defaults)


def typed(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """A flag's type, from a parser whose ValueError ends a sentence: "must be ..."."""

    def checked(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r} {error}") from None

    return checked


def whole(low: int, high: int = 2**62) -> Callable[[str], int]:
    return typed(kinds.whole(low, high).parse)


time_argument = typed(parse_time)
seconds = typed(lambda text: parse_duration(text) / SECOND)


def require_files(paths: Iterable[str]) -> None:
    """Called before Kafka is, so that a typing slip is the first thing named."""
    for path in paths:
        if path != "-" and not os.access(path, os.F_OK):
            raise UsageError(f"cannot read {path}: no such file")
