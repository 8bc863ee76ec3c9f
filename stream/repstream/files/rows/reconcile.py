"""Decides among rows that meet: the items of one order, the versions of one review, and repeats.

A row keeps the ids that it would have alone wherever that gives the right result, because those
ids may have been published.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

from repstream.files.base.tally import Fate
from repstream.files.cells import ids
from repstream.files.rows.trades import Time, Trade, content_key, trade_key, version_key
from repstream.settings import Settings
from repstream.times import format_time

_Each = TypeVar("_Each")


class Entry(NamedTuple):
    """A row whose trade is sound, with what may tell it from others."""

    table: int
    line: int
    row: Trade  # with its rater's final id
    rates: bool  # it has a rating that the decoder will take
    updated_us: int | None
    product: str
    text: int  # a hash
    unused: tuple[int, ...]  # a hash of each cell that has no role
    numbered: bool  # its review id is only its place in the file
    itemized: bool  # the export has a row for each item, but does not name the item
    total: bool  # its price column may be the whole order's

    @property
    def time_us(self) -> int:
        return self.row.time.time_us or 0

    @property
    def age(self) -> tuple[int, int, int, int]:
        return self.time_us, self.updated_us or 0, self.table, self.line

    @property
    def place(self) -> tuple[int, int]:
        return self.table, self.line

    @property
    def part(self) -> tuple[str, str, str]:
        """What the row is about, within its order."""
        return self.row.item, self.product, self.row.domain

    @property
    def review(self) -> str:
        """The review id, if it means the same in every file."""
        return "" if self.numbered else self.row.review


class Outcome(NamedTuple):
    fate: Fate
    row: Trade | None = None  # to publish in the row's place, under these keys
    key: str = ""
    rating_key: str = ""


# Hears of a decision that a person should be told of: its kind, a row, and a detail.
Note = Callable[[str, Entry, int], None]


def in_window(time_us: int, trades_us: list[int], settings: Settings) -> bool:
    """Whether the engine will join a rating to a trade that has these sorted times."""
    at = bisect_left(trades_us, time_us - settings.rating_deadline_us)
    joins = at < len(trades_us) and trades_us[at] <= time_us + settings.grace_us
    return joins or not settings.require_transaction


def reconcile(
    entries: list[Entry], settings: Settings, note: Note
) -> Iterable[tuple[Entry, Outcome]]:
    """An outcome for each of the rows, which share their rater, ratee and order id."""
    first = entries[0].row
    trades = {trade_key(first, first.rater): entries} if first.order else _trades(entries)
    for rows in [] if first.order else _grouped(entries, lambda each: each.time_us):
        rated = [each for each in rows if each.rates]
        if len({each.part for each in rated}) > 1 < len({each.row.value for each in rated}):
            note("apart", rated[0], len({each.row.domain for each in rated}) > 1)
    for key, rows in trades.items():
        yield from _OneTrade(key, sorted(rows, key=lambda each: each.age), settings).outcomes(note)


def _grouped(entries: Iterable[_Each], key: Callable[[_Each], Hashable]) -> list[list[_Each]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())


def _trades(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Rows without an order id, by the key of the trade that each stands for."""
    by_content = defaultdict(list)
    for versions in _reviews(entries):
        first = min(versions, key=lambda each: each.age)
        by_content[content_key(first.row, first.row.rater)].append((first, versions))
    trades: defaultdict[str, list[Entry]] = defaultdict(list)
    for key, alike in by_content.items():
        # Only review ids tell rows apart across files: another export may have other columns.
        named = sorted({first.review for first, _ in alike} - {""})
        ranks = {review: rank for rank, review in enumerate(named)}
        seen: Counter[tuple[int, str]] = Counter()
        for first, versions in sorted(alike, key=lambda pair: (pair[0].part, pair[0].age)):
            place = ranks.get(first.review, 0), seen[first.table, first.review]
            seen[first.table, first.review] += 1
            trades[ids.digest(key, *place) if any(place) else key] += versions
    return trades


def _reviews(entries: list[Entry]) -> Iterable[list[Entry]]:
    """The rows of each review."""
    yield from _grouped(
        (each for each in entries if each.row.review),
        lambda each: (each.table if each.numbered else None, each.row.review, each.part),
    )
    rest = (each for each in entries if not each.row.review)
    for alike in _grouped(rest, lambda each: (each.time_us, each.row.trade_time, each.part)):
        updates = {each.updated_us for each in alike}
        versions = {(each.updated_us, each.row.value) for each in alike}
        edited = len({each.row.value for each in alike}) > 1
        if edited and None not in updates and len(updates) == len(versions):
            yield alike
        else:
            yield from _grouped(
                alike, lambda each: (each.table, each.row.value, each.row.price, each.text)
            )


class _OneTrade:
    """The rows of one trade, oldest first. One ends up carrying each of its ratings."""

    def __init__(self, key: str, entries: list[Entry], settings: Settings) -> None:
        self._key, self._entries, self._settings = key, entries, settings
        self._ordered = bool(entries[0].row.order)
        self._trades_us = sorted(each.row.traded.time_us or 0 for each in entries)
        self._rated = [each for each in entries if each.rates and self._joins(each, each.time_us)]

    def outcomes(self, note: Note) -> Iterable[tuple[Entry, Outcome]]:
        parts = _grouped(self._rated, lambda each: each.part if self._ordered else None)
        members = [member for part in parts for member in self._current(part, note)]
        members.sort(key=lambda each: each.age)
        by_item = {rows[0].row.sent_item: rows for rows in _grouped(members, _sent_item)}
        fates = self._fates(list(by_item.values()), note)
        rows: dict[tuple[int, int], Trade] = {}
        for rated in _grouped(self._rated, _sent_item):
            rows |= self._ratings(joint := by_item[rated[0].row.sent_item], rated)
            if len(joint) > 1:
                note("combined", joint[0], len({each.row.domain for each in joint}) > 1)
        terms = self._terms(members)
        for entry in self._entries:
            fate, row = fates[entry.place], rows.get(entry.place, entry.row)
            row = row._replace(price=terms[0], domain=terms[1]) if terms else row
            keys = self._key, self._rating_key(row)
            own = trade_key(row, row.rater)
            usual = row == entry.row and own == keys[0] and (self._ordered or own == keys[1])
            yield entry, Outcome(fate) if usual else Outcome(fate, row, *keys)

    def _joins(self, entry: Entry, time_us: int) -> bool:
        return entry.row.imported is True or in_window(time_us, self._trades_us, self._settings)

    def _current(self, part: list[Entry], note: Note) -> list[Entry]:
        """The rows about one item that no later row replaces and no earlier row repeats."""
        if self._ordered and part[-1].itemized:
            return [each for each in part if each.table == part[-1].table]
        latest = [each for each in part if each.time_us == part[-1].time_us]
        members = []
        for rows in _grouped(latest, self._review_of):
            rows = [each for each in rows if each.updated_us == rows[-1].updated_us]
            if self._ordered and not rows[0].row.review:
                members += _without_repeats(rows)
                continue
            members.append(next(each for each in rows if each.row.value == rows[-1].row.value))
            if len({each.row.value for each in rows}) > 1:
                note("tied", rows[-1], 0)
        return members

    def _review_of(self, entry: Entry) -> str:
        if not self._ordered or (entry.numbered and entry.updated_us is not None):
            return ""
        return entry.row.review

    def _fates(self, ratings: list[list[Entry]], note: Note) -> dict[tuple[int, int], Fate]:
        def content(entry: Entry) -> Hashable:
            return entry.time_us, entry.row.value, entry.part if self._ordered else None

        members = [each for rows in ratings for each in rows]
        fates = {each.place: Fate.COMBINED for each in members}
        fates |= {rows[-1].place: Fate.COUNTED for rows in ratings}
        seen = {content(each): each for each in members}
        rated = {each.place for each in self._rated}
        has_trade = bool(members)
        for entry in self._entries:
            if (place := entry.place) in fates:
                continue
            if place not in rated and entry.row.value is not None:
                fates[place] = Fate.REJECTED
            elif (first := seen.setdefault(content(entry), entry)) is not entry:
                fates[place] = Fate.REPEATED
                self._check_repeat(first, entry, note)
            elif place in rated:
                fates[place] = Fate.REPLACED
            else:
                fates[place], has_trade = Fate.COMBINED if has_trade else Fate.UNRATED, True
        return fates

    def _check_repeat(self, first: Entry, entry: Entry, note: Note) -> None:
        if first.table == entry.table and not entry.row.review and first.unused != entry.unused:
            pairs = enumerate(zip(first.unused, entry.unused, strict=True))
            note("alike", entry, next(at for at, (one, other) in pairs if one != other))

    def _ratings(self, members: list[Entry], rated: list[Entry]) -> dict[tuple[int, int], Trade]:
        """The rows whose rating must change, or go, for the engine to end on the right one."""
        carrier, rows = members[-1], {}
        aspects = _grouped((pair for each in members for pair in each.row.aspects), itemgetter(0))
        final = carrier.row._replace(
            value=_mean([each.row.value for each in members]),
            aspects=tuple((a[0][0], _mean([value for _, value in a])) for a in sorted(aspects)),
        )
        mixed = len({each.row.value for each in members}) > 1
        tied = [each for each in rated if each.time_us == carrier.time_us]
        # The engine takes the highest id among equal times, and a rival may be published already.
        wins = self._rating_key(final) >= max(self._rating_key(each.row) for each in tied)
        if not wins and self._joins(carrier, time_us := carrier.time_us + 1):
            later = Time(format_time(time_us), time_us, True)
            final = final._replace(time=later, trade_time=final.traded)
        rows[carrier.place] = final
        sent = {(final.time.time_us, final.value): _attached(final)}
        for each in rated:
            rival = each.time_us == carrier.time_us and (mixed or not wins)
            # Under one id, a rating with another origin or trust would be rejected.
            first = sent.setdefault((each.time_us, each.row.value), _attached(each.row))
            if each is not carrier and (rival or first != _attached(each.row)):
                rows[each.place] = each.row._replace(value=None)
        return rows

    def _rating_key(self, row: Trade) -> str:
        first = self._entries[0].row
        is_first = (row.time.time_us, row.value) == (first.time.time_us, first.value)
        return self._key if is_first and not self._ordered else version_key(self._key, row)

    def _terms(self, members: list[Entry]) -> tuple[float | None, str] | None:
        """The price and category of an order with several parts."""
        if not self._ordered or len(members) < 2 > len({each.part for each in self._entries}):
            return None
        named = any(each.row.item or each.product for each in self._entries)
        totals = []
        for rows in _grouped(self._entries if named else members, lambda each: each.table):
            by_item = {
                each.part[:2] if named else each.row.price: each.row.price
                for each in rows
                if each.row.price is not None
            }
            if prices := list(by_item.values()):
                whole = rows[0].total and len(set(prices)) == 1
                totals.append(prices[0] if whole else math.fsum(prices))
        domains = {each.row.domain for each in self._entries} - {""}
        return max(totals, default=None), domains.pop() if len(domains) == 1 else ""


def _sent_item(entry: Entry) -> str:
    return entry.row.sent_item


def _mean(values: list[Any]) -> float:
    return float(min(max(math.fsum(values) / len(values), min(values)), max(values)))


def _without_repeats(rows: list[Entry]) -> list[Entry]:
    kept: dict[Hashable, Entry] = {}
    for entry in rows:
        kept.setdefault((entry.row.value, entry.row.price, entry.text), entry)
    return list(kept.values())


def _attached(row: Trade) -> Hashable:
    return row.origin, row.trust, row.imported, row.parent, row.aspects
