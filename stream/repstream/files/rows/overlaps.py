"""Finds the rows that meet, within tables and across them, without holding the tables in memory.

Short hashes pick out the rows that may meet. Only those go to a temporary database.
"""

import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, groupby, islice

import numpy as np
from numpy.typing import NDArray

from repstream.errors import RepstreamError
from repstream.files.base.grid import Cells
from repstream.files.base.tally import counted
from repstream.files.cells import ids
from repstream.files.cells.vocabulary import is_aspect
from repstream.files.layouts.layout import Layout
from repstream.files.rows.reconcile import Entry, Outcome, reconcile
from repstream.files.rows.table import Table
from repstream.files.rows.trades import TradeReader
from repstream.native.compiled import Ints
from repstream.settings import Settings

_BLANK = hash("")
_MIXER = 0x1E3779B97F4A7C15


@contextmanager
def reconciled(tables: Sequence[Table], settings: Settings) -> Iterator[None]:
    """Within the block, the tables' records take account of each other's rows."""
    suspects = _suspects(tables)
    with closing(sqlite3.connect("", check_same_thread=False)) as store:
        if any(each.any() for each in suspects):
            try:
                _decide(store, tables, suspects, settings)
            except sqlite3.OperationalError as error:
                raise RepstreamError(
                    f"cannot write a temporary file: {error}; set TMPDIR to another folder"
                ) from None
        del suspects
        yield


def _suspects(tables: Sequence[Table]) -> list[NDArray[np.bool_]]:
    """For each table, which of its rows share a hash with another row."""
    hashes = [_table_hashes(table, alone=len(tables) == 1) for table in tables]
    pool = np.concatenate([np.empty(0, np.uint32), *(each.ravel() for each in hashes)])
    pool.sort()
    twice = np.unique(pool[1:][pool[1:] == pool[:-1]])
    del pool
    return [_among(each, twice) for each in hashes]


def _table_hashes(table: Table, alone: bool) -> NDArray[np.uint32]:
    found, spare = [], id(table) << 12
    for rows in chain([[]], table.whole_batches()):
        found.append(_hashes(table.reader.cells(rows), table.reader, spare, alone))
        spare += len(rows)
    return np.concatenate(found)


def _hashes(cells: Cells, reader: TradeReader, spare: int, alone: bool) -> NDArray[np.uint32]:
    """Rows that meet have a hash in common. Any other hashes a number from `spare` on."""
    size = len(cells["time"])

    def hashed(values: Iterable[object]) -> Ints:
        return np.fromiter(map(hash, islice(values, size)), np.int64, size)

    spares, ratees = np.arange(spare, spare + size), hashed(reader.column(cells, "ratee"))
    blanks = np.full(size, _BLANK)
    orders = hashed(reader.column(cells, "order")) if "order" in cells else blanks
    first = _mixed(orders, ratees)
    if np.any(orders == _BLANK):
        raters = hashed(reader.named_raters(cells)) if "rater" in cells else blanks
        times = reader.times_us(cells)
        values = spares if alone else hashed(reader.column(cells, "value"))
        by_time = _mixed(np.where(raters == _BLANK, values, raters), ratees, times)
        first = np.where(orders == _BLANK, by_time, first)
    found = [first]
    if "review" in cells:
        reviews = hashed(reader.column(cells, "review"))
        found.append(_mixed(ratees, np.where(reviews == _BLANK, spares, reviews), ratees))
    return (np.column_stack(found) >> 32).astype(np.uint32)


def _mixed(*columns: Ints) -> Ints:
    mixed = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        mixed = ((mixed ^ (mixed >> 29)) + column) * _MIXER
    return mixed


def _among(hashes: NDArray[np.uint32], wanted: NDArray[np.uint32]) -> NDArray[np.bool_]:
    found = np.zeros(len(hashes), np.bool_)
    for start in range(0, len(hashes) if len(wanted) else 0, 1 << 18):
        some = hashes[start : start + (1 << 18)]
        nearest = wanted[np.minimum(wanted.searchsorted(some), len(wanted) - 1)]
        found[start : start + len(some)] = (nearest == some).any(axis=1)
    return found


def _decide(
    store: sqlite3.Connection,
    tables: Sequence[Table],
    suspects: list[NDArray[np.bool_]],
    settings: Settings,
) -> None:
    store.execute("CREATE TABLE entries (parties, entry)")
    store.execute("CREATE TABLE outcomes (file, line, outcome)")
    for number, (table, chosen) in enumerate(zip(tables, suspects, strict=True)):
        entries = table.entries(number, chosen) if chosen.any() else ()
        store.executemany(
            "INSERT INTO entries VALUES (?, ?)",
            (
                (ids.digest(each.row.order, each.row.rater, each.row.ratee), pickle.dumps(each))
                for each in entries
            ),
        )
    counts: Counter[tuple[int, str]] = Counter()
    firsts: dict[tuple[int, str], tuple[Entry, int]] = {}

    def note(kind: str, entry: Entry, detail: int) -> None:
        counts[key := (entry.table, kind)] += 1
        if key not in firsts or entry.line < firsts[key][0].line:
            firsts[key] = entry, detail

    stored = store.execute("SELECT parties, entry FROM entries ORDER BY parties, rowid")
    for _, group in groupby(stored, key=lambda pair: pair[0]):
        if len(met := [entry for _, entry in group]) > 1:
            outcomes = reconcile(list(map(pickle.loads, met)), settings, note)
            store.executemany(
                "INSERT INTO outcomes VALUES (?, ?, ?)",
                [(each.table, each.line, pickle.dumps(outcome)) for each, outcome in outcomes],
            )
    store.execute("CREATE INDEX by_place ON outcomes (file, line)")
    for number, table in enumerate(tables):
        table.outcomes = partial(_outcomes_between, store, number)
    for (number, kind), first in sorted(firsts.items()):
        tables[number].warn(_note(kind, counts[number, kind], *first, tables[number].layout))


def _outcomes_between(store: sqlite3.Connection, *table_and_lines: int) -> dict[int, Outcome]:
    query = "SELECT line, outcome FROM outcomes WHERE file = ? AND line BETWEEN ? AND ?"
    return {line: pickle.loads(each) for line, each in store.execute(query, table_and_lines)}


def _note(kind: str, count: int, entry: Entry, detail: int, layout: Layout) -> str:
    first = f"(such as line {entry.line})"
    if kind == "tied":
        return (
            f"{counted(count, 'review')} had versions with the same time {first}, and the last "
            "row counts; --columns updated=HEADER orders them"
        )
    if kind == "alike":
        name = layout.column_name(at := layout.unused[detail])
        return (
            f"{counted(count, 'repeated row')} differed in {name[:40]!r} {first}; if that makes "
            f"another review, give {layout.columns_flag('product', at)}"
        )
    if kind == "combined":
        text = (
            f"the rows of {counted(count, 'order')} were combined {first}: an order has one "
            "rating, the mean of its rows" + (", and no category if they differ" if detail else "")
        )
    else:
        text = (
            f"in {counted(count, 'case')} a rater gave one seller different ratings at the same "
            f"time {first}. All count, but scores follow a rater's latest, which is then any of "
            "them; --columns order=HEADER combines them"
        )
    return text + _one_aspect(entry, bool(detail), layout)


def _one_aspect(entry: Entry, categories: bool, layout: Layout) -> str:
    role, value = ("domain", entry.row.domain) if categories else ("product", entry.product)
    if (at := layout.places.get(role)) is None:
        return ""
    if not categories and not is_aspect(layout.column_name(at)):
        return ""
    return f"; {layout.where_flag(at, '=', [value])} reads one of them alone"
