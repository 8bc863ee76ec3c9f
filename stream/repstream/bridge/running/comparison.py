"""Compares an export of a table of reviews with what the workers hold. It only reads."""

import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import orjson

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.plan import Source
from repstream.bridge.base.values import root_of
from repstream.bridge.formats.envelopes import Document
from repstream.bridge.running.reading import ActionReader
from repstream.bridge.translation.filters import Condition, Filter
from repstream.bridge.translation.mapping import Mapping
from repstream.bridge.translation.moderation import Moderation, row_id_of
from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.files.base.grid import batches
from repstream.files.base.options import Reading, ReadOptions, Warn
from repstream.files.formats.opening import open_input
from repstream.files.reader import contents_of
from repstream.insight import requests
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.redis.connections import connect_async
from repstream.transport.redis.questions import QueryClient

_COMPARED = ("id", "rater", "ratee", "value")
_NULLS = frozenset(("", "\\N", "NULL"))  # as PostgreSQL's and MySQL's tools write them
_UNDUE = ("waiting", "rejected", "retracted")  # no rule of scoring explains these
_OUTDATED = {None: 0, "replaced": 2, "retracted": 3}  # what a row's earlier versions become


class _Review(NamedTuple):
    rater: str
    ratee: str
    value: float

    def __str__(self) -> str:
        return f"{self.value:g} by {self.rater} of {self.ratee}"


_Version = tuple[_Review, str | None]  # with why it is left out


class Comparison:
    """Read the exports, and then ask for `differences`. Raises RepstreamError."""

    def __init__(self, settings: Settings, warn: Warn) -> None:
        self._settings, self._warn = settings, warn
        self._moderation = Moderation(settings)
        self._table: dict[str, _Review | str] = {}  # or why the row is no rating
        self.agreed = 0
        self.left_out: Counter[str] = Counter()  # of those that agree

    def read_export(self, source: Source, path: str) -> None:
        """Reads it as the bridge reads the source's records, by its `fields` and filters."""
        fields = {name: each for name, each in source.fields.items() if name in _COMPARED}
        constants = {name: each for name, each in source.constants.items() if name in _COMPARED}
        source = replace(source, fields=fields, constants=constants | {"time": 1})
        mapping = Mapping(source, replace(self._settings, require_transaction=False))
        filter = Filter(source)
        for lines, rows in self._rows(source, path):
            events = mapping.events(rows, [False] * len(rows))
            for line, row, event, wanted in zip(
                lines, rows, events, filter.wanted(rows), strict=True
            ):
                try:
                    if not wanted or filter.is_deleted(row) or mapping.is_unrated(row):
                        continue
                except BadRecordError as error:
                    raise UsageError(f"{path}: line {line}: {error}") from None
                if isinstance(fault := event if wanted is True else wanted, BadRecordError):
                    self._table[mapping.id_of(row) or f"{path} line {line}"] = str(fault)
                elif isinstance(event, dict):
                    self._table[event["id"]] = _Review(*map(event.__getitem__, _Review._fields))

    async def differences(self) -> list[dict[str, Any]]:
        held: dict[str, list[_Version]] = defaultdict(list)
        async for name, *review, left_out in self._ratings():
            row_id = name if name in self._table else row_id_of(name)
            held[row_id].append((_Review(*review), left_out))
        async with Cluster(self._settings) as cluster:
            await ActionReader(cluster, self._moderation, {}).new()
        found = []
        for row_id in sorted(held.keys() | self._table):
            row = self._table.get(row_id)
            versions = sorted(
                held.get(row_id, ()), key=lambda each: (_OUTDATED.get(each[1], 1), each[0] != row)
            )
            if difference := self._difference(row_id, row, versions):
                table, system = row and str(row), str(versions[0][0]) if versions else None
                found.append(
                    {"review": row_id, "difference": difference, "table": table, "system": system}
                )
        return found

    def _difference(
        self, row_id: str, row: _Review | str | None, versions: list[_Version]
    ) -> str | None:
        """`versions` start with the one that stands."""
        review, left_out = versions[0] if versions else (None, "missing")
        if row is None:
            return "extra" if left_out is None else None
        if isinstance(row, str):
            return "unreadable"
        if [each for _, each in versions].count(None) > 1:
            return "counts twice"
        if review is None and not self._moderation.erased.keys().isdisjoint(row[:2]):
            left_out = "erased"
        elif left_out == "retracted" and self._moderation.has_retracted(row_id):
            left_out = "retracted by a moderator"
        elif review is None or left_out in _UNDUE:
            return left_out
        elif review != row:
            return "changed"
        self.agreed += 1
        self.left_out.update(filter(None, [left_out]))
        return None

    def _rows(self, source: Source, path: str) -> Iterator[tuple[list[int], list[Document]]]:
        reading = Reading(self._settings, ReadOptions(), time.time_ns() // 1000, self._warn)
        with open_input(path) as file:
            grids, _ = contents_of(file, reading)
            if not isinstance(grids, list) or not grids:
                raise UsageError(f"{file.name} holds no table")
            rows = (each for each in grids[0].rows() if any(map(str.strip, each[1])))
            header = [name.strip() for name in next(rows, (0, []))[1]]
            _check_header(source, header, file.name)
            for batch in batches(rows):
                documents = []
                for line, cells in batch:
                    if len(cells) != len(header):
                        raise UsageError(f"{file.name}: line {line} is not as wide as the header")
                    row = {n: v for n, v in zip(header, cells, strict=True) if v not in _NULLS}
                    documents.append({"@key": row} | row)
                yield [line for line, _ in batch], documents

    async def _ratings(self) -> AsyncIterator[list[Any]]:
        async with connect_async(self._settings) as client:
            asker, starts = QueryClient(client, self._settings), list[Any]()
            try:
                while any(starts) or not starts:
                    request = requests.request("ratings", starts=starts)
                    parts = list(map(orjson.loads, await asker.ask("insight", request)))
                    starts = [part["next"] for part in parts]
                    for rating in (each for part in parts for each in part["ratings"]):
                        yield rating
            finally:
                await asker.close()


def _check_header(source: Source, header: list[str], name: str) -> None:
    """A column that is absent would read as null in every row."""
    filters = (*source.where, *source.unless, *source.deleted)
    paths = [path for each in source.fields.values() for path in each]
    paths += [path for path in filters if not Condition(path, (), True).is_on_record]
    for path in paths:
        if {path, root_of(path), path.removeprefix("@key.")}.isdisjoint(header):
            raise UsageError(
                f"{name} has no column {path!r}, which the source of {source.topic} reads"
                f"{suggestion(path, header)}"
            )
