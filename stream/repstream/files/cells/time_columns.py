"""Reads a column of times at once, if all are in the spellings that programs write."""

import re
from collections.abc import Callable
from datetime import UTC
from typing import TypeVar, cast

import numpy as np
import orjson

from repstream.files.base.grid import Column
from repstream.files.cells.dates import Calendar
from repstream.native.compiled import Ints
from repstream.times import LAST_TIME_US

NO_TIME_US = -1
_Found = TypeVar("_Found")
_DIGITS_AS_ZERO = str.maketrans("123456789", "000000000")
ISO = re.compile(r"0000-00-00([T ]00:00:00(\.0{1,6})?(Z|\+00:00)?)?")
_UNIX_SECONDS = re.compile(r"0{9,10}(\.0{1,9})?")
_UNIX_MILLISECONDS = re.compile(r"0{13}")


def format_all(times_us: Ints) -> list[str]:
    """As `format_time` for each."""
    option = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
    listed = orjson.dumps(times_us.astype("datetime64[us]"), option=option)
    return listed.decode()[2:-2].split('","')


def _once(work: Callable[..., _Found]) -> Callable[..., _Found]:
    """Every pass over a data frame asks the same of its columns."""

    def remembering(texts: list[str], *more: object) -> _Found:
        found = texts.found if isinstance(texts, Column) else {}
        if (key := (work, *more)) not in found:
            found[key] = work(texts, *more)
        return cast(_Found, found[key])

    return remembering


@_once
def plain_spelling(texts: list[str]) -> re.Pattern[str] | None:
    """The spelling of every text that is not blank, if they share a plain one."""
    joined = "\n".join(texts) + "\n"
    if not joined.isascii() or joined.count("\n") != len(texts) or "\n0" in "\n" + joined:
        return None
    shapes = joined.translate(_DIGITS_AS_ZERO)
    first = shapes[: len(texts[0]) + 1]
    distinct = {first[:-1]} if shapes == first * len(texts) else set(shapes.split("\n"))
    for spelling in (ISO, _UNIX_SECONDS, _UNIX_MILLISECONDS):
        if all(map(spelling.fullmatch, distinct - {""})):
            return spelling
    return None


@_once
def read_plain(texts: list[str], calendar: Calendar) -> Ints | None:
    """As `calendar.read` for each, with NO_TIME_US for None. None if they are not all plain."""
    if (spelling := plain_spelling(texts)) is None:
        return None
    if spelling is ISO:
        return _read_iso(texts, calendar)
    numbers = np.fromiter(map(float, [text or "nan" for text in texts]), np.float64, len(texts))
    times_us = np.rint(numbers * (1e6 if spelling is _UNIX_SECONDS else 1e3))
    return np.where(np.isnan(times_us), NO_TIME_US, times_us).astype(np.int64)


def _read_iso(texts: list[str], calendar: Calendar) -> Ints | None:
    joined = "\n".join(texts)
    zoned = joined.count("Z") + joined.count("+")
    offsets = joined.count("+00:00") + joined.count("Z") != zoned
    if offsets or (calendar.zone is not UTC and zoned < len(texts) - texts.count("")):
        return None
    if zoned:
        texts = joined.replace("Z", "").replace("+00:00", "").split("\n")
    try:
        times_us = np.array(texts, "datetime64[us]").astype(np.int64)
    except ValueError:
        return None
    return np.where((times_us >= 0) & (times_us < LAST_TIME_US), times_us, NO_TIME_US)
