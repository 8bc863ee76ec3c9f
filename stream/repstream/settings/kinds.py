"""How a setting's text becomes its value, and back."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from repstream.times import format_duration, parse_duration


@dataclass(frozen=True)
class Kind:
    parse: Callable[[str], Any]  # raises ValueError with the end of a sentence: "must be ..."
    show: Callable[[Any], str] = str
    options: tuple[str, ...] = ()  # where it is a choice


class Scale(NamedTuple):
    low: float
    high: float

    @property
    def midpoint(self) -> float:
        return (self.low + self.high) / 2

    def __str__(self) -> str:
        return f"{_show_number(self.low)}..{_show_number(self.high)}"


def _show_number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _parse_scale(text: str) -> Scale:
    try:
        low, high = map(float, text.split(".."))
    except ValueError:
        raise ValueError("must be LOW..HIGH, such as 1..5") from None
    if not -1e9 <= low < high <= 1e9:
        raise ValueError("must be LOW..HIGH with LOW below HIGH, both within a billion of 0")
    return Scale(low, high)


def _parse_flag(text: str) -> bool:
    word = text.strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("must be true or false")
    return word in ("true", "yes", "on", "1")


def _parse_names(text: str) -> tuple[str, ...]:
    return tuple(sorted({name.strip() for name in text.split(",")} - {""}))


def names(most: int, longest: int) -> Kind:
    def parse(text: str) -> tuple[str, ...]:
        found = _parse_names(text)
        if len(found) > most or not all(n.isprintable() and len(n) <= longest for n in found):
            raise ValueError(f"must be at most {most} names of up to {longest} characters")
        return found

    return Kind(parse, ",".join)


def whole(low: int, high: int = 2**62) -> Kind:
    def parse(text: str) -> int:
        if not re.fullmatch(r"\s*-?\d[\d_]{0,24}\s*", text) or not low <= int(text) <= high:
            bounds = f"of at least {low}" if high == 2**62 else f"from {low} to {high}"
            raise ValueError(f"must be a whole number {bounds}")
        return int(text)

    return Kind(parse)


def number(low: float, high: float = 1e18) -> Kind:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            bounds = f"of at least {low:g}" if high == 1e18 else f"from {low:g} to {high:g}"
            raise ValueError(f"must be a number {bounds}")
        return value

    return Kind(parse, _show_number)


def duration(least_us: int = 0) -> Kind:
    def parse(text: str) -> int:
        if (duration_us := parse_duration(text)) < least_us:
            raise ValueError(f"must be at least {format_duration(least_us)}")
        return duration_us

    return Kind(parse, format_duration)


def or_auto(kind: Kind) -> Kind:
    """`auto` is None, and leaves the value to be worked out from other settings."""
    return Kind(
        lambda text: None if text.strip().lower() in ("auto", "") else kind.parse(text),
        lambda value: "auto" if value is None else kind.show(value),
    )


def choice(*options: str) -> Kind:
    def parse(text: str) -> str:
        for option in options:
            if option.lower() == text.strip().lower():
                return option
        raise ValueError(f"must be one of {', '.join(options)}")

    return Kind(parse, options=options)


def matching(pattern: str, description: str) -> Kind:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"must be {description}")
        return text

    return Kind(parse)


TEXT = Kind(str)
FLAG = Kind(_parse_flag, lambda value: str(value).lower())
NAMES = Kind(_parse_names, ",".join)
SCALE = Kind(_parse_scale)
