"""Finds the rows that meet, within tables and across them, without holding the tables in memory.

Short hashes pick out the rows that may meet. Only those go to a temporary database.
"""

import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from repstream.errors import RepstreamError
from repstream.files.base.tally import counted
from repstream.files.cells import ids
from repstream.files.cells.vocabulary import is_aspect
from repstream.files.layouts.layout import Layout
from repstream.files.rows.reconcile import Entry, Listener, Outcome, reconcile
from repstream.files.rows.table import Table
from repstream.settings import Settings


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
    hashes = [table.row_hashes(alone=len(tables) == 1) for table in tables]
    pool = np.concatenate([np.empty(0, np.uint32), *(each.ravel() for each in hashes)])
    pool.sort()
    twice = np.unique(pool[1:][pool[1:] == pool[:-1]])
    del pool
    return [_among(each, twice) for each in hashes]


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
    notes = _Notes()
    listener = Listener(notes.combined, notes.apart, notes.tied, notes.alike)
    stored = store.execute("SELECT parties, entry FROM entries ORDER BY parties, rowid")
    for _, group in groupby(stored, key=lambda pair: pair[0]):
        if len(met := [entry for _, entry in group]) > 1:
            outcomes = reconcile(list(map(pickle.loads, met)), settings, listener)
            store.executemany(
                "INSERT INTO outcomes VALUES (?, ?, ?)",
                [(each.table, each.line, pickle.dumps(outcome)) for each, outcome in outcomes],
            )
    store.execute("CREATE INDEX by_place ON outcomes (file, line)")
    for number, table in enumerate(tables):
        table.outcomes = _Outcomes(store, number).between
    notes.tell(tables)


class _Outcomes:
    def __init__(self, store: sqlite3.Connection, table: int) -> None:
        self._store, self._table = store, table

    def between(self, first_line: int, last_line: int) -> dict[int, Outcome]:
        found = self._store.execute(
            "SELECT line, outcome FROM outcomes WHERE file = ? AND line BETWEEN ? AND ?",
            (self._table, first_line, last_line),
        )
        return {line: pickle.loads(outcome) for line, outcome in found}


class _Notes:
    """Gathers the decisions of each kind, to tell of each once."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[int, str]] = Counter()
        self._first: dict[tuple[int, str], tuple[Entry, int]] = {}

    def combined(self, entry: Entry, categories: bool) -> None:
        self._add("combined", entry, categories)

    def apart(self, entry: Entry, categories: bool) -> None:
        self._add("apart", entry, categories)

    def tied(self, entry: Entry) -> None:
        self._add("tied", entry, 0)

    def alike(self, entry: Entry, unused: int) -> None:
        self._add("alike", entry, unused)

    def _add(self, kind: str, entry: Entry, detail: int) -> None:
        self._counts[key := (entry.table, kind)] += 1
        if key not in self._first or entry.line < self._first[key][0].line:
            self._first[key] = entry, detail

    def tell(self, tables: Sequence[Table]) -> None:
        for number, kind in sorted(self._first):
            layout, (entry, detail) = tables[number].layout, self._first[number, kind]
            tables[number].warn(_note(kind, self._counts[number, kind], entry, detail, layout))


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
