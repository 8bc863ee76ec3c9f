"""Times and durations as whole microseconds, so that comparing them is exact."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# The size of a Unix time tells its unit: each of these is in 1973 in that unit.
MILLISECONDS_FROM, MICROSECONDS_FROM, NANOSECONDS_FROM = 1e11, 1e14, 1e17
LAST_TIME_US = 253_402_300_800 * SECOND  # the year 10000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_MICROSECOND = timedelta(microseconds=1)
_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1000}
_UNIT_WORDS = {"week": "w", "day": "d", "hour": "h", "minute": "m", "min": "m", "second": "s"}
_DURATION = re.compile(r"(\d{1,12}(?:\.\d{1,9})?)\s*([a-z]*)")
_UNIX_TEXT = re.compile(r"\d{9,}|\d+\.\d+")


def parse_time(value: object) -> int:
    """Read ISO 8601 (UTC without a zone), or Unix seconds or milliseconds. Raises ValueError."""
    if isinstance(value, str):
        return _parse_text(value)
    if isinstance(value, datetime):
        return checked_time(_since_epoch(value))
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e20:
        raise ValueError("must be ISO 8601 text or a Unix time")
    if value >= LAST_TIME_US / 1000:
        unit = "nanoseconds" if value >= NANOSECONDS_FROM else "microseconds"
        raise ValueError(f"must be in seconds or milliseconds, but looks like {unit}")
    return checked_time(round(value * (1e3 if value >= MILLISECONDS_FROM else 1e6)))


def unix_time(number: float | Decimal) -> int:
    """Read a finite Unix time in any unit from seconds to nanoseconds, as databases keep them."""
    if number >= MICROSECONDS_FROM:
        return int(number // 1000 if number >= NANOSECONDS_FROM else number)
    return round(number * (1000 if number >= MILLISECONDS_FROM else SECOND))


def checked_time(time_us: int) -> int:
    if not 0 <= time_us < LAST_TIME_US:
        raise ValueError("must lie between the years 1970 and 9999")
    return time_us


def _parse_text(text: str) -> int:
    # Python would take some runs of digits for a date and an hour.
    if text[4:5] != "-" and _UNIX_TEXT.fullmatch(text):
        return parse_time(float(text))
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError("must be ISO 8601 text or a Unix time") from None
    return checked_time(_since_epoch(moment))


def _since_epoch(moment: datetime) -> int:
    return (moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)) // _MICROSECOND


def format_time(time_us: int) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    return (_NAIVE_EPOCH + timedelta(microseconds=int(time_us))).isoformat() + "Z"


def parse_duration(text: str) -> int:
    """Read `90d`, `1.5h` or `2 weeks`. A bare number is seconds. Raises ValueError."""
    match = _DURATION.fullmatch(text.strip().lower())
    if match:
        unit = _UNIT_WORDS.get(match[2].removesuffix("s"), match[2] or "s")
        if unit in _UNITS and (duration_us := Fraction(match[1]) * _UNITS[unit]) < LAST_TIME_US:
            return round(duration_us)
    raise ValueError("must be a duration such as 90d, 1h, 5m or 30s")


def format_duration(duration_us: int) -> str:
    for unit in ("d", "h", "m", "s"):
        if duration_us and duration_us % _UNITS[unit] == 0:
            return f"{duration_us // _UNITS[unit]}{unit}"
    return f"{duration_us / SECOND:.6f}".rstrip("0").rstrip(".") + "s"
