"""Turns `score`'s keywords into what the flags of the same names would give."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from repstream.config import all_settings, load_settings, suggestion
from repstream.errors import UsageError
from repstream.files import ReadOptions
from repstream.files.base.grid import cell_text
from repstream.insight.viewpoint import Viewpoint
from repstream.settings import Settings
from repstream.times import format_duration, parse_time

_READING = {field.name: field.default for field in dataclasses.fields(ReadOptions)}
_OWN = ("until", "sort", "top", "strict", "viewer", "method", "config", "automod")


@dataclass(frozen=True)
class Options:
    settings: Settings
    reading: ReadOptions
    viewpoint: Viewpoint | None
    until_us: int | None
    sort: str | None
    top: int | None
    strict: bool
    automod: bool


def parse_options(keywords: Mapping[str, Any]) -> Options:
    """None leaves an option as it is. Raises UsageError."""
    known = [*all_settings(), "preset", *_READING, *_OWN]
    for name in keywords:
        if name in ("rejected", "holds"):
            raise UsageError(f"there is no option {name!r}: the result has that table")
        if name not in known:
            raise UsageError(f"unknown option {name!r}{suggestion(name, known)}")
    given = {name: value for name, value in keywords.items() if value is not None}
    own = {name: given.pop(name) for name in _OWN if name in given}
    reading = {name: _reading(name, given.pop(name)) for name in _READING if name in given}
    config = own.get("config")
    if not isinstance(config, str | os.PathLike | None):
        raise UsageError("config takes the path of a file")
    flags = {name: _setting(name, value) for name, value in given.items()}
    settings = load_settings(flags, config_file=None if config is None else Path(config))
    return Options(
        settings,
        ReadOptions(**reading),
        _viewpoint(own.get("viewer"), own.get("method", ()), settings),
        _until_us(own["until"]) if "until" in own else None,
        str(own["sort"]) if "sort" in own else None,
        _top(own["top"]) if "top" in own else None,
        _flag("strict", own.get("strict", False)),
        _flag("automod", own.get("automod", False)),
    )


def _setting(name: str, value: object) -> object:
    if isinstance(value, timedelta):
        return format_duration(value // timedelta(microseconds=1))
    if name == "scale" and isinstance(value, tuple | list):
        return "..".join(map(str, value))
    return value


def _reading(name: str, value: Any) -> Any:
    if isinstance(_READING[name], bool):
        return _flag(name, value)
    if name == "where" and isinstance(value, Mapping):
        return tuple(f"{column}={','.join(_texts(each))}" for column, each in value.items())
    if name == "columns" and isinstance(value, Mapping):
        return ",".join(f"{role}={cell_text(column)}" for role, column in value.items())
    if name == "columns":
        return ",".join(_texts(value))
    return _texts(value) if isinstance(_READING[name], tuple) else cell_text(value)


def _texts(value: object) -> tuple[str, ...]:
    """One value or several, where the flag may be repeated."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return tuple(map(cell_text, value))
    return (cell_text(value),)


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise UsageError(f"{name} takes True or False, not {value!r}")
    return bool(value)


def _top(value: object) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < 1:
        raise UsageError(f"top takes a whole number from 1, not {value!r}")
    return int(value)


def _until_us(value: object) -> int:
    try:
        return parse_time(value.isoformat() if isinstance(value, date) else value)
    except ValueError as error:
        raise UsageError(f"until: {value!r} {error}") from None


def _viewpoint(viewer: object, methods: object, settings: Settings) -> Viewpoint | None:
    names = [name.strip() for listed in _texts(methods) for name in listed.split(",")]
    if viewer is None and not names:
        return None
    return Viewpoint(None if viewer is None else cell_text(viewer), names, settings)
