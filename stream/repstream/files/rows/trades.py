"""Reads a table's cells as trades, a column at a time."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from repstream.files.base.grid import Block, Cells, read_each
from repstream.files.base.options import Reading
from repstream.files.base.roles import ASPECT
from repstream.files.cells import ids, numbers
from repstream.files.cells.dates import UnknownZoneError
from repstream.files.cells.time_columns import NO_TIME_US, read_plain
from repstream.files.layouts.layout import Layout
from repstream.files.layouts.survey import Survey
from repstream.native.compiled import Bools, Ints
from repstream.shapes import MAX_ID_BYTES
from repstream.times import HOUR, SECOND, format_time

Aspects = tuple[tuple[str, float | str], ...]  # those that a row has
_EXTRA_CHARACTERS = 256
_OWN_TEXT_CHARACTERS = 25
_LISTED_ID = r"""[^\s,;|"'\[\]{}](?:[^,;|"\[\]{}]*[^\s,;|"'\[\]{}])?"""  # in a,b or ["a", "b"]


class Trade(NamedTuple):
    """One row, with its cells read. One that cannot be stays text, for the decoder to reject."""

    rater: str
    ratee: str
    value: float | str | None
    time: int  # NO_TIME_US if it cannot be read
    trade_time: int | None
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
    text: int | None  # a hash, below 0 for a text so short that strangers may well share it

    @property
    def traded_us(self) -> int:
        return self.time if self.trade_time is None else self.trade_time


class Trades(NamedTuple):
    """A run of rows."""

    columns: dict[str, list[Any]]  # one for each field of Trade
    rated_us: Ints
    traded_us: Ints
    is_sound: Bools  # the row has a trade that can count
    has_value: Bools
    rates: Bools  # the decoder will take its rating, if it is sound

    def row(self, at: int) -> Trade:
        return Trade(*[column[at] for column in self.columns.values()])


def trade_key(row: Trade) -> str:
    """Give what the ids of a row's events are made from, unless other rows bear on them."""
    if row.order:
        return ids.digest(row.order, row.rater, row.ratee)
    time_us = None if row.time == NO_TIME_US else row.time
    return ids.digest(row.rater, row.ratee, time_us, row.value, row.trade_time, row.price, row.item)


def version_key(key: str, row: Trade) -> str:
    """Give the key of one of the ratings that a trade may get."""
    return ids.digest(key, row.time, row.value, *filter(None, [row.sent_item]))


class TradeReader:
    """Reads rows by the conventions that the survey found."""

    def __init__(self, layout: Layout, survey: Survey, reading: Reading) -> None:
        self._layout, self._survey, self._warn = layout, survey, reading.warn
        self.options, self.settings = reading.options, reading.settings
        self.latest_us = reading.now_us + HOUR
        self._seller = ids.clean_ids([(self.options.seller or "").strip()], False, self._warn)[0]
        self._placeholders, self._placeholder = ids.placeholders(self.options), ""
        self._readers: dict[str, Callable[[str], Any]] = {
            "value": lru_cache(maxsize=1000)(self._value),
            "price": self._price,
            "trust": partial(_optional, numbers.read_trust),
            "imported": partial(_optional, numbers.read_flag),
            "items": lambda text: tuple(re.findall(_LISTED_ID, text)) or None,
            "text": _text_hash,
            "extra": lambda text: text[:_EXTRA_CHARACTERS],
        }

    def cells(self, rows: Block) -> Cells:
        cells = self._survey.shared.told_apart(self._layout.cells(rows))
        revises = self.options.keep_ids and self.settings.reused_id == "revise"
        if revises and {"review", "updated"} <= cells.keys():
            # Only a later time revises. A microsecond for each second keeps the review's date.
            times_us, updated_us = self.times_us(cells), self.times_us(cells, "updated")
            texts = cells["time"] = list(cells["time"])
            for at in np.flatnonzero((times_us >= 0) & (updated_us > times_us)).tolist():
                texts[at] = format_time(times_us[at] + (updated_us[at] - times_us[at]) // SECOND)
        return cells

    def trades(self, cells: Cells, occurrences: ids.Occurrences, quiet: bool = False) -> Trades:
        raters, warn = self.column(cells, "rater"), str if quiet else self._warn
        columns = {role: self.column(cells, role) for role in Trade._fields}
        columns["rater"] = self.named(raters)
        rated_us = np.array(columns["time"], int)
        traded_us = rated_us.copy()
        if "trade_time" in cells:
            pairs = zip(columns["time"], columns["trade_time"], strict=True)
            traded_us[:] = [rated if traded is None else traded for rated, traded in pairs]
        has_value = _holds(lambda value: value is not None, columns["value"])
        rates = (rated_us != NO_TIME_US) & (rated_us <= self.latest_us)
        rates &= _holds(self._is_on_scale, columns["value"])
        rates &= _holds(lambda own: all(self._is_on_scale(v) for _, v in own), columns["aspects"])
        for role in cells.keys() & {"trust", "imported"}:
            rates &= _holds(lambda each: not isinstance(each, str), columns[role])
        is_sound = (traded_us != NO_TIME_US) & (traded_us <= self.latest_us)
        trades = Trades(columns, rated_us, traded_us, is_sound, has_value, rates)
        for at in np.flatnonzero(~_holds(bool, columns["rater"])).tolist():
            columns["rater"][at], why = self._stand_in(raters[at], trades.row(at), occurrences)
            warn(why)
        parties = columns["rater"], columns["ratee"]
        differ = np.fromiter(map(str.__ne__, *parties), bool, len(raters))
        is_sound &= differ
        if any(parties[0][at].isdigit() for at in np.flatnonzero(~differ)):
            warn("if raters and ratees are numbered separately, give --separate-ids")
        for names in parties:
            if not all(names) or max(map(len, names), default=0) > MAX_ID_BYTES // 4:
                is_sound &= _holds(lambda name: 0 < len(name.encode()) <= MAX_ID_BYTES, names)
        return trades

    def column(self, cells: Cells, role: str) -> list[Any]:
        """Read a role's cells. They are blank where the table lacks the role."""
        size = len(cells["time"])
        if role == "sent_item":
            items = self.column(cells, "item") if self.settings.items else [""] * size
            return read_each(items, lambda text: "" if numbers.is_absent(text) else text)
        if role == "aspects":
            names = [name for name in self.settings.aspects if ASPECT + name in cells]
            rows = list(zip(*(cells[ASPECT + name] for name in names), strict=True))
            return read_each(rows, partial(self._aspects, names)) if names else [()] * size
        if role not in cells:
            is_id = role not in (*self._readers, "trade_time", "updated")
            return [self._seller * (role == "ratee") if is_id else None] * size
        if role in ("time", "trade_time", "updated"):
            times: list[Any] = self.times_us(cells, role).tolist()
            pairs = zip(times, cells[role], strict=True)
            may_lack = role != "time" and NO_TIME_US in times
            return [None if numbers.is_absent(c) else us for us, c in pairs] if may_lack else times
        if role in self._readers:
            return read_each(cells[role], self._readers[role])
        texts = ids.clean_ids(cells[role], role in self._survey.float_ids, self._warn)
        if role == "parent":  # shops write 0 for a product that has none
            return [text if text != "0" and not numbers.is_absent(text) else "" for text in texts]
        if role in ("domain", "origin"):  # a long category must not cost a row its rating
            return read_each(texts, lambda t: ids.digest(t) if t.encode()[MAX_ID_BYTES:] else t)
        filling = role == "ratee" and self._seller
        return [text or self._seller for text in texts] if filling else texts

    def times_us(self, cells: Cells, role: str = "time") -> Ints:
        """Give NO_TIME_US where a cell cannot be read."""
        plain = read_plain(cells[role], self._survey.calendar)
        return np.array(read_each(cells[role], self._time_us), int) if plain is None else plain

    def named(self, raters: list[str]) -> list[str]:
        """Give the ids of the raters that have a name, and "" for the others."""
        if not self._placeholders.isdisjoint(map(str.lower, raters)):
            raters = ["" if each.lower() in self._placeholders else each for each in raters]
        separate = self.options.separate_ids
        return [each and ids.RATER_START + each for each in raters] if separate else list(raters)

    def _stand_in(self, name: str, row: Trade, occurrences: ids.Occurrences) -> tuple[str, str]:
        """Give a nameless rater's id, or "" where the row must be rejected, and say which."""
        review = row.review if self._layout.review_names_raters and not row.order else ""
        is_known = name.lower() in self._placeholders
        if not (is_known or row.order or review) and "rater" in self._layout.places:
            return "", "rows with a blank rater are rejected; --anonymous '' would count them"
        if row.order or review:
            code = ids.digest(row.order, review, row.ratee)
        else:  # two nameless people may give the same stars on the same day
            code = ids.digest(key := trade_key(row), occurrences.next(key, row.text or 0))
        self._placeholder = self._placeholder or name.lower()
        named = f"row by a name like {self._placeholder!r}"
        rows = named if is_known else "order or row with no rater"
        return ids.ANONYMOUS_START + code, f"each {rows} counts as another person's"

    def _is_on_scale(self, value: object) -> bool:
        low, high = self.settings.scale
        return isinstance(value, float) and low <= value <= high

    def _aspects(self, names: list[str], texts: tuple[str, ...]) -> Aspects:
        values = zip(names, map(self._readers["value"], texts), strict=True)
        return tuple((name, value) for name, value in values if value is not None)

    def _value(self, text: str) -> float | str | None:
        if numbers.is_absent(text):
            return None
        stars = numbers.read_stars(text, scale := self.settings.scale)
        return stars.value if stars and stars.out_of in (None, scale.high) else text

    def _time_us(self, text: str) -> int:
        try:
            return NO_TIME_US if (found := self._survey.calendar.read(text)) is None else found
        except UnknownZoneError:
            return NO_TIME_US

    def _price(self, text: str) -> float | None:
        if numbers.PLAIN_PRICE.fullmatch(text):
            return float(text)
        readings = numbers.price_readings(text)
        return readings.get(self._survey.decimal_mark, next(iter(readings.values()), None))


def _holds(test: Callable[[Any], bool], values: list[Any]) -> Bools:
    failing = {each for each in set(values) if not test(each)}
    return np.array([e not in failing for e in values]) if failing else np.ones(len(values), bool)


def _text_hash(text: str) -> int:
    code = crc32((text := " ".join(text.split())).encode())
    return code if len(text) >= _OWN_TEXT_CHARACTERS or not text else ~code


def _optional(read: Callable[[str], Any], text: str) -> Any:
    if numbers.is_absent(text):
        return None
    return text if (found := read(text)) is None else found
