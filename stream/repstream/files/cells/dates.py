"""Dates in their common spellings. Neither the machine's zone nor its locale is asked."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple
from zoneinfo import ZoneInfo

from repstream.errors import UsageError
from repstream.files.base.options import DATE_ORDERS
from repstream.files.cells.numbers import read_number
from repstream.times import MICROSECONDS_FROM, SECOND, parse_time, unix_time

SERIALS = (25_569, 73_051)  # 1970 to 2100, in a spreadsheet's days
SMALL_NUMBERS = 1e8
UNIX_SECONDS = re.compile(r"[1-9]\d{8,9}(?:\.\d{1,9})?", re.ASCII)
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d($|T\d\d(?!\.)| \d\d:)")
_DOTTED_CLOCK = re.compile(r"^([^:]+\d,? (?:às? )?\d\d?)[.h](\d\d)(?:\.(\d\d))?$")
_DETAILS = re.compile(r"(.*?\d{4}.*?)(?:\s*[|•·\n]\s*[^\W\d]|\s+[^\W\d]{3,}: )")  # "| Size: M"
_TRAILING = re.compile(  # words after a date, unless they may name its zone or another date
    r"(.*?\d{4}(?:[-/.]\d\d?){0,2})[\s,;/(\u2013-]+(?![A-Z]{2,5}\b|.*([Tt]ime\b|\d{4}))[^\W\d]{3}"
)
_LONGEST = 100
_CLOCK = re.compile(
    r"(?:t| (?:a las?|às?|[oво]|om|klo) |(?<=\d{4}):"  # noqa: RUF001
    r"|(?:(?P<late>오후|下午|午後)|오전|上午|午前) ?|(?<![\d:]))"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?(?: uhr)?"
    r"(?: ?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?\b"
    r"|[a-z]+(?:/[\w+-]+)+|z\b|(?-i:[A-Z]{2,4}T\b)|utc|msk))?"
    r"(?: (?-i:UTC|[A-Z]{2,4}T)\b| ?\([^()]*\)| ?\[[^\[\]]*\])?",
    re.I,
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?")
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2},
    **{"EEST": 3, "MSK": 3, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "EDT": -4, "EST": -5, "CDT": -5},
    **{"MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}
_USUAL_LANGUAGES = ("en", "de", "fr", "es", "pt", "it", "nl")
# Where two languages give one name to different months, the column's other dates choose.
_LANGUAGES = (
    "id tr pl ru sv da nb fi cs sk hu ro el uk bg hr sl sr sr_Latn et lt lv ca ms he ar hi af"
)
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|de|at|on|um|utc|gmt"
    r"|[年月日火水木金土년월일]|.요일|日.曜日|日星期.|[rгрmd]|года|gada|del|uur|kl|den|pukul|ngay|thang|thg|nam"  # noqa: RUF001
)
_TOKEN = re.compile(r"\d+|(?:[^\W\d_]|[\u0900-\u0963])+")  # Hindi's vowels are no letters
_MONTH_ALONE = re.compile(  # 03/2024, 2024-03, and a spreadsheet's Mar-24
    r"(?P<number>\d\d?)[/-](?P<year>\d{4})|(?P<before>\d{4})[/年-](?P<after>\d\d?)月?"
    r"|(?P<name>[a-z]{3})-(?P<short>\d\d)"
)


class UnknownZoneError(Exception):
    """An abbreviation such as CST or IST, which stands for several zones."""


class Spelling(NamedTuple):
    days: dict[str, date]  # the day under each order that makes sense of it
    short_year: bool = False
    month_only: bool = False  # it stands for the month's first day
    labelled: bool = False  # words came before it, as in "Reviewed on"


@dataclass(frozen=True)
class Calendar:
    """How one table writes its times."""

    order: str = "ymd"
    zone: tzinfo = UTC
    serials: bool = False
    language: str | None = None  # of its months
    early: bool = True  # whether small numbers are times, in the 1970s

    def read(self, text: str) -> int | None:
        """Microseconds since 1970, or None. Raises UnknownZoneError."""
        if len(text) > _LONGEST and not _DETAILS.match(text[:_LONGEST]):
            return None
        if UNIX_SECONDS.fullmatch(text):
            return round(float(text) * SECOND)
        try:
            if _ISO_START.match(text):
                try:
                    return self._instant(datetime.fromisoformat(text))
                except ValueError:
                    pass
            if (number := read_number(text)) is not None:
                return self._from_number(text, number)
            return self._from_words(text)
        except (ValueError, OverflowError):
            return None

    def _instant(self, moment: datetime) -> int:
        if moment.tzinfo is None and self.zone is not UTC:
            moment = moment.replace(tzinfo=self.zone)
        return parse_time(moment)

    def _from_number(self, text: str, number: float) -> int | None:
        if self.serials and number < SERIALS[1]:
            # A serial's few decimals cannot hold a time of day exactly.
            seconds = round((number - SERIALS[0]) * 86_400)
            return self._instant(datetime(1970, 1, 1) + timedelta(seconds=seconds))
        if len(text) in (8, 14) and text.isdigit() and text.startswith(("19", "20")):
            return self._instant(datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}"))
        if MICROSECONDS_FROM <= number < 1e19:
            return unix_time(int(text) if text.isdigit() else int(number))
        return parse_time(number) if self.early or number >= SMALL_NUMBERS else None

    def _from_words(self, text: str) -> int | None:
        if re.fullmatch(r"\d{8}T\d{4,6}\S*", text):
            return self._instant(datetime.fromisoformat(text))
        day_text, clock = split_clock(text)
        if (day := spell(day_text, self.language).days.get(self.order)) is None:
            return None
        moment = datetime.combine(day, _time_of_day(clock) if clock else time())
        if clock and clock["zone"]:
            moment = moment.replace(tzinfo=self._named_zone(clock["zone"], moment))
        return self._instant(moment)

    def _named_zone(self, name: str, moment: datetime) -> tzinfo:
        for fold in (0, 1):
            local = moment.replace(tzinfo=self.zone, fold=fold)
            if local.tzname() == name.upper():
                return timezone(local.utcoffset() or timedelta())
        if zone := _zone(name):
            return zone
        raise UnknownZoneError(name)


def check_date(text: str) -> None:
    """Raises UsageError unless `--date` means one time in every table."""
    try:
        readings = {Calendar(order).read(text) for order in DATE_ORDERS}
    except UnknownZoneError:
        readings = {None}
    if len(readings) > 1 or None in readings or not re.search(r"\D|\d{8}", text):
        raise UsageError(f"--date takes a date such as 2024-03-14, not {text[:60]!r}")


def find_zone(name: str | None) -> tzinfo:
    """The zone that `--timezone` names. Raises UsageError."""
    if zone := UTC if name is None else _zone(name):
        return zone
    raise UsageError(f"unknown --timezone {name!r}; give a name such as Europe/Berlin, or +01:00")


@lru_cache(maxsize=256)
def _zone(name: str) -> tzinfo | None:
    if name.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
    try:
        if offset := _OFFSET.fullmatch(name.upper()):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(name) if "/" in name else None
    except (KeyError, ValueError, OSError):
        return None


def split_clock(text: str) -> tuple[str, re.Match[str] | None]:
    """The text without its time of day and zone, and those."""
    text = unicodedata.normalize("NFKC", text[:_LONGEST])
    text = more[1] if (more := _DETAILS.match(text)) else text
    if dotted := _DOTTED_CLOCK.match(text):
        text = ":".join(dotted.groups("00"))
    clock = _CLOCK.search(text)
    return (f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text), clock


def _time_of_day(clock: re.Match[str]) -> time:
    hour = int(clock["hour"])
    if (clock["half"] or clock[0][0] > "z") and hour <= 12:  # or a word for it comes first
        hour = hour % 12 + (12 if clock["late"] or clock["half"] in ("p", "P") else 0)
    microsecond = int((clock["part"] or "").ljust(6, "0")[:6])
    return time(hour, int(clock["minute"]), int(clock["second"] or 0), microsecond)


@lru_cache(maxsize=1 << 15)
def spell(day_text: str, language: str | None = None) -> Spelling:
    """Find every day that a date without a time could mean."""
    text = unaccented(day_text).lower()
    tokens = _tokens(text)
    if (whole := _whole_date(tokens, language, "年" in text)).days:
        return whole
    if month := _MONTH_ALONE.fullmatch(text.strip()):
        number = month["number"] or month["after"] or _month(month["name"], language)
        year = month["year"] or month["before"] or month["short"]
        return _in_any_order(_day(year, number, "1"))._replace(month_only=True)
    if not (found := _among_words(tokens, language)).days and (more := _TRAILING.match(day_text)):
        found = _among_words(_tokens(unaccented(more[1]).lower()), language)
        return Spelling({}) if found.month_only else found
    return found


def unaccented(text: str) -> str:
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.replace("\u0131", "i")))
    return unicodedata.normalize("NFC", bare)


def is_month(text: str) -> bool:
    return text.isalpha() and text.lower() in _months(*_USUAL_LANGUAGES)


def language_of(day_texts: Iterable[str]) -> str | None:
    """Choose the language that names most of these dates' months, if the usual ones do not."""
    words = {each for text in day_texts for each in _tokens(unaccented(text).lower())}
    if not (words := {each for each in words if not each.isdigit() and not is_month(each)}):
        return None
    return max(_LANGUAGES.split(), key=lambda each: len(words & _months(each).keys()))


@cache
def _months(*languages: str) -> dict[str, str]:
    """Each month's number, by its names and by every start of one that no other month has."""
    from babel.dates import get_month_names

    found = defaultdict(set, mrz={3})  # Windows' abbreviation
    for language, context in product(languages, ("format", "stand-alone")):
        for width in ("wide", "abbreviated"):
            for month, name in get_month_names(width, context, language).items():  # type: ignore[arg-type]
                name = unaccented(name).lower().rstrip(".").rpartition(" ")[2]
                for length in range(min(3, len(name)), len(name) + 1):
                    found[name[:length]].add(month)
    return {name: str(*months) for name, months in found.items() if len(months) == 1}


def _month(word: str, language: str | None) -> str:
    """Give a month's number, or "0". A language is loaded only if those before it fail."""
    others = [language] if language else _LANGUAGES.split()
    tables = (_months(*each) for each in (_USUAL_LANGUAGES, *zip(others)))
    return next((each[word] for each in tables if word in each), "0") if word[1:] else "0"


def _tokens(text: str) -> list[str]:
    return [each for each in re.findall(_TOKEN, text) if not _FILLER.fullmatch(each)]


def _among_words(tokens: list[str], language: str | None) -> Spelling:
    """Read a date or a month after a label, as in "Reviewed in Spain on 3 May 2024"."""
    while tokens and tokens[-1] in ("edited", "updated"):
        tokens.pop()
    numbers = [each for each in tokens if each.isdigit()]
    # "Dined March 14 at 19" has two numbers, but no year.
    if len(numbers) < 3 and not any(len(each) == 4 for each in numbers):
        return Spelling({})
    start = tokens.index(numbers[0])
    start -= bool(start) and len(numbers) < 3 and len(tokens) - start == len(numbers)
    if len(numbers) == 1 and len(tokens[start:]) == 2:
        first = _whole_date([*tokens[start:], "1"], language)
        return first._replace(month_only=True, labelled=bool(start))
    return _whole_date(tokens[start:], language)._replace(labelled=True)


def _whole_date(tokens: list[str], language: str | None, year_first: bool = False) -> Spelling:
    numbers = [each for each in tokens if each.isdigit()]
    words = [each for each in tokens if not each.isdigit()]
    if len(numbers) == 2 and len(words) == 1:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _in_any_order(_day(year, "1", day) and _day(year, _month(words[0], language), day))
    if len(numbers) != 3 or words:
        return Spelling({})
    first, second, third = numbers
    if len(first) == 4 or year_first:
        return _in_any_order(_day(first, second, third))
    days = {
        "dmy": _day(third, second, first),
        "mdy": _day(third, first, second),
        "ymd": _day(first, second, third),
    }
    return Spelling({order: day for order, day in days.items() if day}, len(third) < 4)


def _in_any_order(day: date | None) -> Spelling:
    return Spelling(dict.fromkeys(DATE_ORDERS, day) if day else {})


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None
