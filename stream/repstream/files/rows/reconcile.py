"""Decides among rows that meet: the items of one order, the versions of one review, and repeats.

A row keeps the ids that it would have alone wherever that gives the right result, because those
ids may have been published.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, TypeVar

from repstream.files.base.tally import Fate
from repstream.files.cells import ids
from repstream.files.cells.numbers import is_absent
from repstream.files.rows.trades import Trade, trade_key, version_key
from repstream.settings import Settings
from repstream.times import SECOND

_Each = TypeVar("_Each")
_age, _sent_item = attrgetter("age"), attrgetter("row.sent_item")
_attached = attrgetter("origin", "trust", "imported", "parent", "aspects")  # to a rating


class Entry(NamedTuple):
    """A row whose trade is sound, with what may tell it from others."""

    table: int
    line: int
    row: Trade  # with its rater's final id
    rates: bool  # it has a rating that the decoder will take
    updated_us: int | None
    product: str
    unused: tuple[int, ...]  # a hash of each cell that has no role
    left_out: bool  # by `--where`
    withdrawn: bool  # for its status, at that
    numbered: bool  # its review id is only its place in the file
    itemized: bool  # the export has a row for each item, but does not name the item
    total: bool  # its price column may be the whole order's

    @property
    def time_us(self) -> int:
        return self.row.time

    @property
    def version(self) -> tuple[int, int]:
        return self.time_us, self.updated_us or 0

    @property
    def age(self) -> tuple[int, int, int, int]:
        return *self.version, *self.place

    @property
    def subject(self) -> Hashable:
        """Rows of one review that differ in this would count apart."""
        return self.row.ratee, self.row.order or self.part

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
    keys: tuple[str, str] = ("", "")
    is_sent: bool = True


# Hears of a decision that a person should be told of: its kind, a row, and a detail.
Note = Callable[[str, Entry, int], None]


def outdated(entries: list[Entry], note: Note) -> Iterable[tuple[Entry, Outcome]]:
    """Of rows that share a review id, give those that a later version moves or withdraws."""
    for rows in _grouped(entries, lambda each: each.table if each.numbered else None):
        gone = dict.fromkeys(_blanked(rows), Fate.FILTERED_OUT)
        people = _grouped(rows := sorted({*rows} - {*gone}, key=_age), _person)
        gone.update(pair for own in people for pair in _outdated(own, len(people) == 1, note))
        yield from ((e, Outcome(fate, is_sent=False)) for e, fate in gone.items() if not e.left_out)
        rest = (each for each in rows if each.rates and not each.left_out and each not in gone)
        for own in _grouped(rest, lambda each: each.table):
            lasts = {(e.row.rater, e.subject, e.row.sent_item): e.version for e in own}
            if len({(key[:2], version) for key, version in lasts.items()}) > 1:
                note("shared", own[0], 0)


def _blanked(rows: list[Entry]) -> list[Entry]:
    """Give each row that withdraws a review and says less than its others, and those before it."""
    if all(max(each.version) > 0 for each in rows):
        rows = sorted(rows, key=lambda each: max(each.version))
    facts = [(e.time_us >= 0, _person(e), e.row.ratee, e.row.order, e.row.item) for e in rows]
    fewest = min(blanks := [sum(is_absent(str(fact or "")) for fact in own) for own in facts])
    people = {each for each in map(_person, rows) if not is_absent(each)}  # sellers may share ids
    sellers = ["" if len(people) == 1 or is_absent(e.row.ratee) else e.row.ratee for e in rows]
    ends = {sellers[at]: at for at, e in enumerate(rows) if e.withdrawn and blanks[at] > fewest}
    return [e for at, e in enumerate(rows) if at <= max(ends.get(k, -1) for k in ("", sellers[at]))]


def _began_together(one: Entry, other: Entry) -> bool:
    """Whether the times agree, but for the microseconds that `TradeReader.cells` adds to edits."""
    return abs(one.time_us - other.time_us) <= abs(max(one.version) - max(other.version)) / SECOND


def _outdated(rows: list[Entry], is_sole: bool, note: Note) -> Iterable[tuple[Entry, Fate]]:
    last = rows[-1]
    ends: dict[Hashable, Entry] = {}
    for each in rows:  # a filter may also just pick among rows, such as a review and its reply
        before = ends.get(key := (each.subject, each.part), each)
        is_edit = _began_together(each, before) and each.version > before.version
        if each.withdrawn or is_edit or not each.left_out:
            ends[key] = each
    subjects = {each.subject for each in rows if each.version == last.version}
    for each in (each for each in rows if not each.left_out):
        # Each seller or file may number its own reviews, so the id alone proves nothing.
        same = _began_together(each, last) or (_person(each) and each.table == last.table)
        if ends[each.subject, each.part].left_out:
            yield each, Fate.FILTERED_OUT
        elif each.subject not in subjects and is_sole and same:
            note("moved", each, 0)
            yield each, Fate.REPLACED


def _person(entry: Entry) -> str:
    return "" if entry.row.rater.startswith(ids.ANONYMOUS_START) else entry.row.rater


def reconcile(
    entries: list[Entry], settings: Settings, keep_ids: bool, note: Note
) -> Iterable[tuple[Entry, Outcome]]:
    """Give an outcome for each of the rows, which share their rater, ratee and order id."""
    entries = _with_own_ids(entries, note) if keep_ids else entries
    first = entries[0].row
    trades = {trade_key(first): entries} if first.order else _trades(entries)
    for rows in [] if first.order else _grouped(entries, lambda each: each.time_us):
        rated = [each for each in rows if each.rates]
        if len({each.part for each in rated}) > 1 < len({each.row.value for each in rated}):
            note("apart", rated[0], len({each.row.domain for each in rated}) > 1)
    latest = [max(rows, key=_age) for rows in trades.values()]
    for rows in _grouped((each for each in latest if each.rates), lambda each: each.part):
        edited = max(rows, key=lambda each: (each.updated_us or 0, each.age))
        if edited.row.value != max(rows, key=_age).row.value:
            note("edited", edited, 0)
    for key, rows in trades.items():
        rows.sort(key=_age)
        yield from _OneTrade(key, rows, settings, keep_ids).outcomes(note)


def _with_own_ids(entries: list[Entry], note: Note) -> list[Entry]:
    """One id is one rating, so where a review's rows count apart only the first keeps it."""
    owners: dict[str, Hashable] = {}
    for at, each in enumerate(entries := sorted(entries, key=lambda each: each.part)):
        about = each.row.sent_item if each.row.order else each.part
        if each.row.review and owners.setdefault(each.row.review, about) != about:
            entries[at] = each._replace(row=each.row._replace(review=""))
            note("derived", each, 0)
    return entries


def _grouped(entries: Iterable[_Each], key: Callable[[_Each], Hashable]) -> list[list[_Each]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())


def _trades(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Rows without an order id, by the key of the trade that each stands for."""
    by_content = defaultdict(list)
    for versions in _reviews(entries):
        first = min(versions, key=_age)
        by_content[trade_key(first.row)].append((first, versions))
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
            yield from _grouped(alike, lambda each: (each.table, _said(each)))


class _OneTrade:
    """The rows of one trade, oldest first. One ends up carrying each of its ratings."""

    def __init__(self, key: str, entries: list[Entry], settings: Settings, keep_ids: bool) -> None:
        self._key, self._entries, self._settings, self._keep_ids = key, entries, settings, keep_ids
        self._ordered = bool(entries[0].row.order)
        self._trades_us = sorted(each.row.traded_us for each in entries)
        reviews = [each for each in entries if each.row.review]
        lasts = {(each.row.review, each.part): each.row.value for each in reviews}
        self._cleared = {  # a later version has no stars
            each.place
            for each in reviews
            if each.rates and lasts[each.row.review, each.part] is None
        }
        rated = [each for each in entries if each.rates and each.place not in self._cleared]
        self._firsts: dict[tuple[str, str], Trade] = {}  # the versions that later ones revise
        for each in reversed(rated) if settings.reused_id == "revise" else ():
            if each.row.review and self._joins(each, each.time_us):
                self._firsts[each.row.review, each.row.sent_item] = each.row
        self._rated = [each for each in rated if self._joins(each, each.time_us)]

    def outcomes(self, note: Note) -> Iterable[tuple[Entry, Outcome]]:
        parts = _grouped(self._rated, lambda each: each.part if self._ordered else None)
        members = [member for part in parts for member in self._current(part, note)]
        members.sort(key=_age)
        terms = self._terms(members)
        if self._keep_ids:  # a mean of several reviews would outlast the retraction of one
            members = [e for rows in _grouped(members, _sent_item) for e in _last_review(rows)]
        by_item = {rows[0].row.sent_item: rows for rows in _grouped(members, _sent_item)}
        fates = self._fates(list(by_item.values()), note)
        rows: dict[tuple[int, int], Trade] = {}
        for rated in _grouped(self._rated, _sent_item):
            rows |= self._ratings(joint := by_item[rated[0].row.sent_item], rated)
            if len(joint) > 1:
                note("combined", joint[0], len({each.row.domain for each in joint}) > 1)
        for entry in self._entries:
            fate, row = fates[entry.place], rows.get(entry.place, entry.row)
            row = row._replace(price=terms[0], domain=terms[1]) if terms else row
            keys = self._key, self._rating_key(row)
            row = row._replace(value=None) if entry.place in self._cleared else row
            own = trade_key(row)
            usual = keys == (own, version_key(own, row) if self._ordered else own)
            as_alone = usual and row == entry.row and not self._keep_ids
            yield entry, Outcome(fate) if as_alone else Outcome(fate, row, keys)

    def _joins(self, entry: Entry, time_us: int) -> bool:
        """Whether the engine will join the row's rating, at that time, to the trade."""
        settings, trades_us = self._settings, self._trades_us
        at = bisect_left(trades_us, time_us - settings.rating_deadline_us)
        joins = at < len(trades_us) and trades_us[at] <= time_us + settings.grace_us
        is_free = entry.row.imported is True or not settings.require_transaction
        return joins or is_free or self._first_version(entry.row) is not entry.row

    def _first_version(self, row: Trade) -> Trade:
        first = self._firsts.get((row.review, row.sent_item), row)
        return first if first.time < row.time else row

    def _current(self, part: list[Entry], note: Note) -> list[Entry]:
        """The rows about one item that no later row replaces and no earlier row repeats."""
        if self._ordered and part[-1].itemized:
            return [each for each in part if each.table == part[-1].table]
        latest = [each for each in part if each.time_us == part[-1].time_us]
        members = []
        for rows in _grouped(latest, self._review_of):
            rows = [each for each in rows if each.updated_us == rows[-1].updated_us]
            if self._ordered and not rows[0].row.review:
                members += [repeats[0] for repeats in _grouped(rows, _said)]
                continue
            marks = [(each.row.value, each.row.aspects, each.row.parent) for each in rows]
            members.append(rows[marks.index(marks[-1])])
            if len(set(marks)) > 1:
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
            if place in self._cleared:
                fates[place] = Fate.REPLACED
            elif place not in rated and entry.row.value is not None:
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
        if first.table == entry.table and not (
            entry.row.review or entry.row.order or _person(entry)
        ):
            note("nameless", entry, 0)
        elif first.table == entry.table and not entry.row.review and first.unused != entry.unused:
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
        wins = wins or (self._keep_ids and all(each.row.review for each in tied))
        if not wins and self._joins(carrier, time_us := carrier.time_us + 1):
            final = final._replace(time=time_us, trade_time=final.traded_us)
        rows[carrier.place] = final
        sent = {(final.time, final.value): _attached(final)}
        slot = attrgetter("row.review", "time_us") if self._firsts else attrgetter("row.review")
        lasts = {slot(each): each for each in [*rated, carrier]}
        for each in rated:
            rival = each.time_us == carrier.time_us and (mixed or not wins)
            # Under one id, a rating with another origin or trust would be rejected.
            first = sent.setdefault((each.time_us, each.row.value), _attached(each.row))
            rival = rival or first != _attached(each.row)
            if each.row.review and (self._keep_ids or self._firsts):  # its versions share an id
                rival = each is not lasts[slot(each)] or (rival and not self._keep_ids)
            if each is not carrier and rival:
                rows[each.place] = each.row._replace(value=None)
        return rows

    def _rating_key(self, row: Trade) -> str:
        first, row = self._entries[0].row, self._first_version(row)
        is_first = (row.time, row.value) == (first.time, first.value)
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


def _said(entry: Entry) -> Hashable:
    return entry.row.value, entry.row.price, entry.row.text or 0, entry.row.aspects


def _last_review(members: list[Entry]) -> list[Entry]:
    """Keep the rows of the review that the engine will take for the latest."""
    last = max(members, key=lambda each: (each.time_us, each.row.review.encode())).row.review
    return [each for each in members if each.row.review == last]


def _mean(values: list[Any]) -> float:
    return float(min(max(math.fsum(values) / len(values), min(values)), max(values)))
