"""Finds the rows that meet, within tables and across them, without holding the tables in memory.

Short hashes pick out the rows that may meet. Only those go to a temporary database.
"""

import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, groupby

import numpy as np
from numpy.typing import NDArray

from repstream.errors import counted
from repstream.files.base.grid import Block, Cells
from repstream.files.cells import ids
from repstream.files.cells.vocabulary import is_aspect
from repstream.files.formats.opening import temporary_space
from repstream.files.layouts.layout import Layout
from repstream.files.rows.reconcile import Entry, Outcome, outdated, reconcile
from repstream.files.rows.table import Table
from repstream.files.rows.trades import TradeReader
from repstream.native.compiled import Bools, Ints

_NOTES = {
    "tied": "{review} had versions with the same time {first}, and the last row counts; "
    "a column that --columns names as updated would order them",
    "alike": "{repeated row} differed in {column} {first}; if that makes another review, "
    "give {flag}",
    "combined": "the rows of {order} were combined {first}: an order has one rating, the mean of "
    "its rows, and no category if they differ{flag}",
    "apart": "in {case} a rater gave one seller different ratings at the same time {first}. All "
    "count, but scores follow a rater's latest, which is then any of them; a column that "
    "--columns names as the order would combine them{flag}",
    "edited": "in {case} a rater has two reviews of a seller, and edited the earlier one last "
    "{first}. Both count, but scores follow the one that was written later",
    "moved": "for {row} {first}, a later version of the review, such as {id}, is of something "
    "else, and replaces it; if they are different reviews, give {flag}",
    "shared": "rows count apart, though they share {review id}, such as {id} {first}",
    "derived": "{row} got derived ids, as another item has the review id {first}",
    "nameless": "{row} with no rater had the very text, rating and time of another {first}, and "
    "count as repeats; if they are different people's, give {flag}",
}
_COUNTED = ("review", "repeated row", "order", "case", "row", "review id")  # in those notes
_BLANK = hash("")
_MIXER = 0x1E3779B97F4A7C15


@contextmanager
def reconciled(tables: Sequence[Table]) -> Iterator[None]:
    """Within the block, the tables' records take account of each other's rows."""
    suspects = _suspects(tables)
    with closing(sqlite3.connect("", check_same_thread=False)) as store:
        if any(each.any() for each in suspects):
            with temporary_space():
                _decide(store, tables, suspects)
        del suspects
        yield


def _suspects(tables: Sequence[Table]) -> list[Bools]:
    """For each table, which of its rows share a hash with another row."""
    hashes = [_table_hashes(table, alone=len(tables) == 1) for table in tables]
    pool = np.concatenate([np.empty(0, np.uint32), *(each.ravel() for each in hashes)])
    pool.sort()
    twice = np.unique(pool[1:][pool[1:] == pool[:-1]])
    del pool
    return [_among(each, twice) for each in hashes]


def _table_hashes(table: Table, alone: bool) -> NDArray[np.uint32]:
    found, spare = [], id(table) << 12
    for rows in chain([Block.of([], 0)], table.meeting_rows()):
        found.append(_hashes(table.reader.cells(rows), table.reader, spare, alone))
        spare += len(rows)
    return np.concatenate(found)


def _hashes(cells: Cells, reader: TradeReader, spare: int, alone: bool) -> NDArray[np.uint32]:
    """Rows that meet have a hash in common. Any other hashes a number from `spare` on."""
    size = len(cells["time"])

    def hashed(values: Iterable[object]) -> Ints:
        return np.fromiter(map(hash, values), np.int64, size)

    spares, ratees = np.arange(spare, spare + size), hashed(reader.column(cells, "ratee"))
    blanks = np.full(size, _BLANK)
    orders = hashed(reader.column(cells, "order")) if "order" in cells else blanks
    first, raters = _mixed(orders, ratees), blanks
    if np.any(orders == _BLANK):
        raters = hashed(reader.named(reader.column(cells, "rater")))
        times = reader.times_us(cells)
        values = spares if alone else hashed(reader.column(cells, "value"))
        if alone and "text" in cells and np.any(raters == _BLANK):
            texts = hashed(reader.column(cells, "text"))
            values = np.where(texts > 0, texts, spares)
        by_time = _mixed(np.where(raters == _BLANK, values, raters), ratees, times)
        first = np.where(orders == _BLANK, by_time, first)
    found = [first]
    if "updated" in cells:  # an edit may come after the rater's next review
        is_lone = (raters == _BLANK) | (orders != _BLANK)
        found.append(_mixed(np.where(is_lone, spares, raters), ratees))
    if "review" in cells:
        reviews = hashed(reader.column(cells, "review"))
        found.append(_mixed(np.where(reviews == _BLANK, spares, reviews)))
    return (np.column_stack(found) >> 32).astype(np.uint32)


def _mixed(*columns: Ints) -> Ints:
    mixed = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        mixed = ((mixed ^ (mixed >> 29)) + column) * _MIXER
    return mixed


def _among(hashes: NDArray[np.uint32], wanted: NDArray[np.uint32]) -> Bools:
    found = np.zeros(len(hashes), np.bool_)
    for start in range(0, len(hashes) if len(wanted) else 0, 1 << 18):
        some = hashes[start : start + (1 << 18)]
        nearest = wanted[np.minimum(wanted.searchsorted(some), len(wanted) - 1)]
        found[start : start + len(some)] = (nearest == some).any(axis=1)
    return found


def _decide(store: sqlite3.Connection, tables: Sequence[Table], suspects: list[Bools]) -> None:
    settings, keep_ids = tables[0].reading.settings, tables[0].reading.options.keep_ids
    store.execute("CREATE TABLE entries (file, line, review, parties, entry)")
    store.execute("CREATE TABLE outcomes (file, line, outcome, PRIMARY KEY (file, line))")
    for number, (table, chosen) in enumerate(zip(tables, suspects, strict=True)):
        entries = table.entries(number, chosen) if chosen.any() else ()
        store.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", map(_stored, entries))
    counts: Counter[tuple[int, str]] = Counter()
    firsts: dict[tuple[int, str], tuple[Entry, int]] = {}

    def note(kind: str, entry: Entry, detail: int) -> None:
        counts[key := (entry.table, kind)] += 1
        if key not in firsts or entry.line < firsts[key][0].line:
            firsts[key] = entry, detail

    of_parties = partial(reconcile, settings=settings, keep_ids=keep_ids, note=note)
    for key, decide in (("review", partial(outdated, note=note)), ("parties", of_parties)):
        undecided = store.execute(
            f"SELECT {key}, entry FROM entries LEFT JOIN outcomes USING (file, line) "
            f"WHERE {key} != '' AND outcome IS NULL ORDER BY {key}, file, line"
        )
        for _, group in groupby(undecided, key=lambda pair: pair[0]):
            if len(met := [entry for _, entry in group]) > 1:
                outcomes = decide(list(map(pickle.loads, met)))
                decided = [(*each.place, pickle.dumps(outcome)) for each, outcome in outcomes]
                store.executemany("INSERT INTO outcomes VALUES (?, ?, ?)", decided)
    for number, table in enumerate(tables):
        table.outcomes = partial(_outcomes_between, store, number)
    for (number, kind), first in sorted(firsts.items()):
        tables[number].reading.warn(
            _note(kind, counts[number, kind], *first, tables[number].layout)
        )


def _stored(entry: Entry) -> tuple[object, ...]:
    row = entry.row
    parties = "" if entry.left_out else ids.digest(row.order, row.rater, row.ratee)
    edited = entry.updated_us and ids.digest(row.order, row.rater, row.ratee, row.time, *entry.part)
    return *entry.place, row.review or edited or "", parties, pickle.dumps(entry)


def _outcomes_between(store: sqlite3.Connection, *table_and_lines: int) -> dict[int, Outcome]:
    query = "SELECT line, outcome FROM outcomes WHERE file = ? AND line BETWEEN ? AND ?"
    return {line: pickle.loads(each) for line, each in store.execute(query, table_and_lines)}


def _note(kind: str, count: int, entry: Entry, detail: int, layout: Layout) -> str:
    facts = {noun: counted(count, noun) for noun in _COUNTED}
    facts |= {"first": f"(such as line {entry.line})", "id": repr(entry.row.review[:60])}
    if kind == "alike":
        facts["column"] = repr(layout.column_name(at := layout.unused[detail])[:40])
        facts["flag"] = layout.columns_flag("product", at)
    elif kind in ("combined", "apart"):
        facts["flag"] = _one_aspect(entry, bool(detail), layout)
    elif kind in ("nameless", "moved"):
        facts["flag"] = layout.columns_flag("text" if kind == "nameless" else "review", None)
    return _NOTES[kind].format_map(facts)


def _one_aspect(entry: Entry, categories: bool, layout: Layout) -> str:
    role, value = ("domain", entry.row.domain) if categories else ("product", entry.product)
    at = layout.places.get(role)
    if at is None or not (categories or is_aspect(layout.column_name(at))):
        return ""
    return f"; {layout.where_flag(at, '=', [value])} reads one of them alone"
