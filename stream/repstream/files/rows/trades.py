"""Reads a table's cells as trades, a column at a time."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import orjson

from repstream.files.base.grid import Cells, Row, cell_text
from repstream.files.base.options import ReadOptions, Warn
from repstream.files.base.roles import ASPECT
from repstream.files.cells import ids, numbers
from repstream.files.cells.dates import UnknownZoneError
from repstream.files.cells.time_columns import NO_TIME_US, read_plain
from repstream.files.layouts.layout import Layout
from repstream.files.layouts.survey import Survey
from repstream.native.compiled import Ints
from repstream.settings import Settings
from repstream.times import HOUR, format_time

UNREADABLE = "unreadable: "
EXTRA_FIELD = "extra_cell"  # the decoder ignores fields that it does not know
_EXTRA_CHARACTERS = 256
_LISTED_ID = r"""[^\s,;|"'\[\]{}](?:[^,;|"\[\]{}]*[^\s,;|"'\[\]{}])?"""  # in a,b or ["a", "b"]
Aspects = tuple[tuple[str, float | str], ...]  # those that a row has


class Time(NamedTuple):
    text: str  # ISO 8601, or what could not be read
    time_us: int | None
    usable: bool


class Trade(NamedTuple):
    """One row, with its cells read. The fields are the roles.

    A cell that cannot be read stays text, for the decoder to reject.
    """

    rater: str
    ratee: str
    value: float | str | None
    time: Time
    trade_time: Time | None
    order: str
    price: float | None
    domain: str
    origin: str
    item: str
    review: str
    trust: float | str | None
    imported: bool | str | None
    extra: str | None
    sent_item: str  # the item again, under the setting `items`
    parent: str
    items: tuple[str, ...] | None
    aspects: Aspects

    @property
    def traded(self) -> Time:
        return self.trade_time or self.time


def trade_key(row: Trade, rater: str) -> str:
    """What the ids of a row's events are made from, unless other rows bear on them."""
    return ids.digest(row.order, rater, row.ratee) if row.order else content_key(row, rater)


def content_key(row: Trade, rater: str) -> str:
    traded_us = row.trade_time.time_us if row.trade_time else None
    return ids.digest(rater, row.ratee, row.time.time_us, row.value, traded_us, row.price, row.item)


def version_key(key: str, row: Trade) -> str:
    """For one of the ratings that a trade may get."""
    return ids.digest(key, row.time.time_us, row.value, *filter(None, [row.sent_item]))


class TradeReader:
    """Reads rows by the conventions that the survey found."""

    def __init__(
        self,
        layout: Layout,
        survey: Survey,
        settings: Settings,
        options: ReadOptions,
        now_us: int,
        warn: Warn,
    ) -> None:
        self._layout, self._survey, self._scale, self._warn = layout, survey, settings.scale, warn
        self._separate_ids, self._settings = options.separate_ids, settings
        self.latest_us = now_us + HOUR
        self._value = lru_cache(maxsize=1000)(self._read_value)
        self._seller = ids.clean_ids([(options.seller or "").strip()], False, warn)[0]
        self._placeholders = ids.PLACEHOLDERS | {name.strip().lower() for name in options.anonymous}
        self._readers: dict[str, Callable[[str], Any]] = {
            "value": self._value,
            "time": self._time,
            "trade_time": lambda text: None if numbers.is_absent(text) else self._time(text),
            "updated": self._time_us,
            "price": self._price,
            "trust": partial(_optional, numbers.read_trust),
            "imported": partial(_optional, numbers.read_flag),
            "items": lambda text: tuple(re.findall(_LISTED_ID, text)) or None,
            "extra": lambda text: text[:_EXTRA_CHARACTERS],
        }

    def cells(self, rows: Sequence[Row]) -> Cells:
        return self._survey.shared.told_apart(self._layout.cells(rows))

    def trades(self, cells: Cells) -> Iterator[Trade]:
        return map(Trade, *[self.column(cells, role) for role in Trade._fields])

    def column(self, cells: Cells, role: str) -> Any:
        """A role's cells, read. Without end where the table lacks the role."""
        if role == "sent_item":
            return self.column(cells, "item") if self._settings.items else repeat("")
        if role == "aspects":
            names = [name for name in self._settings.aspects if ASPECT + name in cells]
            rows = list(zip(*(cells[ASPECT + name] for name in names), strict=True))
            return _read_each(rows, partial(self._aspects, names)) if names else repeat(())
        if role not in cells:
            return repeat(None if role in self._readers else self._seller * (role == "ratee"))
        if role in self._readers:
            return _read_each(cells[role], self._readers[role])
        texts = ids.clean_ids(cells[role], role in self._survey.float_ids, self._warn)
        if role == "parent":  # shops write 0 for a product that has none
            return [text if text != "0" and not numbers.is_absent(text) else "" for text in texts]
        filling = role == "ratee" and self._seller
        return [text or self._seller for text in texts] if filling else texts

    def times_us(self, cells: Cells, role: str = "time") -> Ints:
        """NO_TIME_US where a cell cannot be read."""
        if (plain := read_plain(cells[role], self._survey.calendar)) is not None:
            return plain
        found = _read_each(cells[role], self._time_us)
        return np.array([NO_TIME_US if each is None else each for each in found], np.int64)

    def named_raters(self, cells: Cells) -> list[str]:
        """As `rater` for each row whose rater has a name, and "" for the others."""
        raters: list[str] = self.column(cells, "rater")
        if not self._placeholders.isdisjoint(map(str.lower, raters)):
            raters = [each if self.is_named(each) else "" for each in raters]
        return (
            [each and ids.RATER_START + each for each in raters] if self._separate_ids else raters
        )

    def is_named(self, rater: str) -> bool:
        return bool(rater) and rater.lower() not in self._placeholders

    def rater(self, row: Trade, occurrences: ids.Occurrences) -> str:
        """The rater's id, or "" where the row must be rejected for having none."""
        review = row.review if self._layout.review_names_raters else ""
        if row.rater.lower() in self._placeholders:
            self._warn(f"each row by {row.rater.lower()!r} counts as another person's")
        elif row.rater:
            return ids.RATER_START + row.rater if self._separate_ids else row.rater
        elif "rater" not in self._layout.places or row.order or review:
            self._warn("each order or row with no rater counts as another person's")
        else:
            self._warn("rows with a blank rater are rejected; --anonymous '' would count them")
            return ""
        if row.order or review:
            return ids.ANONYMOUS_START + ids.digest(
                row.order, "" if row.order else review, row.ratee
            )
        # Two nameless people may give the same stars on the same day.
        key = content_key(row, "")
        return ids.ANONYMOUS_START + ids.digest(key, occurrences.next(key))

    def are_on_scale(self, aspects: Aspects) -> bool:
        return all(map(self.is_on_scale, (value for _, value in aspects)))

    def is_on_scale(self, value: object) -> bool:
        return isinstance(value, float) and self._scale.low <= value <= self._scale.high

    def _aspects(self, names: list[str], texts: tuple[str, ...]) -> Aspects:
        values = zip(names, map(self._value, texts), strict=True)
        return tuple((name, value) for name, value in values if value is not None)

    def _read_value(self, text: str) -> float | str | None:
        if numbers.is_absent(text):
            return None
        stars = numbers.read_stars(text, self._scale)
        return stars.value if stars and stars.out_of in (None, self._scale.high) else text

    def _time_us(self, text: str) -> int | None:
        try:
            return self._survey.calendar.read(text)
        except UnknownZoneError:
            return None

    def _time(self, text: str) -> Time:
        if (time_us := self._time_us(text)) is None:
            # Worded so that the decoder cannot find a time in it that the column does not mean.
            return Time(UNREADABLE + text if text else "", None, False)
        return Time(format_time(time_us), time_us, time_us <= self.latest_us)

    def _price(self, text: str) -> float | None:
        if numbers.PLAIN_PRICE.fullmatch(text):
            return float(text)
        readings = numbers.price_readings(text)
        return readings.get(self._survey.decimal_mark, next(iter(readings.values()), None))


def extra_cells(values: Iterable[bytes], column: str) -> dict[str, str]:
    """The cell for each rating id among these events.

    A rating that came as an event gives its field of the column's name, or "" if it has none.
    """
    cells = {}
    for value in values:
        try:
            event = orjson.loads(value)
        except orjson.JSONDecodeError:
            continue  # the decoder reports it
        if isinstance(event, dict) and event.get("type") == "rating":
            cells[cell_text(event.get("id"))] = cell_text(event.get(EXTRA_FIELD, event.get(column)))
    return cells


def _read_each(texts: list[Any], read: Callable[[Any], Any]) -> list[Any]:
    known = {text: read(text) for text in set(texts)}
    return list(map(known.__getitem__, texts))


def _optional(read: Callable[[str], Any], text: str) -> Any:
    if numbers.is_absent(text):
        return None
    return text if (found := read(text)) is None else found
