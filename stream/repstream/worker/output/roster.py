"""What has gone out of a shard's sellers or items, and what is still due. It does no IO."""

from itertools import compress

import numpy as np

from repstream.engine.layout import NONE
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.engine.structures.tables import Table
from repstream.native.compiled import Ints
from repstream.scores.records import as_json
from repstream.worker.output.kinds import Family, Kind, Part, Sets, Subject
from repstream.worker.output.redis_change import Change, Expected
from repstream.worker.output.topic_sender import Outbox
from repstream.worker.output.turns import NOBODY, ROWS_PER_WRITE, DueRows

_NEVER_SENT = 0  # as a digest
_UNKNOWN, _PRESENT, _ABSENT = range(3)  # a record in Redis


class Roster:
    """One family's rows in one shard."""

    def __init__(self, family: Family, shard: Shard, outbox: Outbox) -> None:
        self.family, self._shard, self._outbox = family, shard, outbox
        self.changed = NOBODY  # rows whose live records are still to be written
        self.gone: list[tuple[str, Sets]] = []  # ids to take out of Redis, and of these sets
        self._due, self._audit_at = DueRows(), 0
        by_kind = (len(family.kinds),)
        self._known = Table(
            np.dtype(
                [
                    ("may_have_keys", np.bool_),
                    ("delisted", np.bool_),
                    ("member", np.bool_),  # of the set of ids, for sure
                    ("record", np.uint8, by_kind),
                    ("digest", np.int64, by_kind),  # of the last record on the topic
                ]
            )
        )
        self._sets: list[list[Sets]] = [[] for _ in family.kinds]  # that may hold each row

    @property
    def is_unfinished(self) -> bool:
        return bool(len(self.changed) or self._due)

    def start_tick(self) -> None:
        self._subject()
        self._due.start_tick()

    def doubt(self, rows: Ints | slice = slice(None)) -> None:
        """Redis may not hold what was written of these."""
        self._known.rows["member"][rows], self._known.rows["record"][rows] = False, _UNKNOWN

    def announce_again(self) -> None:
        self._known.rows["digest"] = _NEVER_SENT
        self._due.start_tick()

    def add_next(self, change: Change, *, live: bool, take_news: bool) -> None:
        """The next rows' records go to the change, and those that differ to the outbox."""
        report = Report(self._shard)
        subject, known = self._subject(report), self._known.rows
        if take_news:
            self.changed = subject.take_changed()
        if not (self.is_unfinished or self.gone):
            return
        # News goes first, so that live records keep up while a large tick goes out.
        changed, self.changed = np.split(self.changed, [ROWS_PER_WRITE])
        delisted = subject.delisted(changed)
        self._due.add(changed[delisted != known["delisted"][changed]])  # a tick is too late
        due = self._due.take(changed, live=live)
        rows = np.union1d(changed, due)
        known["delisted"][rows], listed = subject.delisted(rows), subject.listed(rows)
        known["may_have_keys"][changed] = True  # or a record on a topic, from before a crash
        left = rows[~listed & known["may_have_keys"][rows]]
        self.remove([name for name in subject.names(left) if name])
        change.remove(self.family.members, [kind.start for kind in self.family.kinds], self.gone)
        rows, due = rows[listed], due[subject.listed(due)]
        change.join(self.family.members, subject.names(rows[~known["member"][rows]]))
        known["member"][rows] = known["may_have_keys"][rows] = True
        for number, kind in enumerate(self.family.kinds):
            if len(theirs := rows if kind.live else due):
                part = kind.read(self._shard, report, theirs)
                self._add_records(change, number, kind, part)
                self._add_lack(change, number, subject, np.setdiff1d(theirs, part.rows, True))

    def remove(self, names: list[str]) -> None:
        """Take these ids out of every output. One that has come back is then written again."""
        if not names:
            return
        for kind in self.family.kinds:
            self._outbox.put(kind.topic, names, [None] * len(names))
        rows = self._subject().rows_of(names)
        self.gone += zip(names, map(self._take_sets, rows.tolist()), strict=True)
        rows = rows[rows != NONE]
        self._known.rows[rows] = np.zeros(1, self._known.data.dtype)
        self._due.add(rows)

    def sweep(self, key: str, names: list[str]) -> None:
        """Redis has these ids of this shard in that sorted set, or else has records of them."""
        subject = self._subject()
        rows = subject.rows_of(names)
        listed = rows != NONE
        listed[listed] = subject.listed(rows[listed])
        self._known.rows["may_have_keys"][rows[listed]] = True
        self.remove(strays := list(compress(names, (~listed).tolist())))
        for number, (kind, sets) in enumerate(zip(self.family.kinds, self._sets, strict=True)):
            if kind.sorts_in(key):
                self.gone += ((name, (key,)) for name in strays)
                # Their next write takes them out again, if they do not belong there.
                unknown = [row for row in rows[listed].tolist() if key not in sets[row]]
                for row in unknown:
                    sets[row] += (key,)
                self._known.rows["record"][unknown, number] = _UNKNOWN
                self._due.add(np.array(unknown, np.int64))

    def next_audit(self, count: int) -> tuple[Ints, Expected]:
        """A few rows, and what Redis should hold of them if nothing is due."""
        known = self._known.rows
        rows = np.arange(self._audit_at, min(self._audit_at + count, len(known)))
        self._audit_at = 0 if len(rows) < count else self._audit_at + count
        rows = rows[known["member"][rows]]
        names = self._subject().names(rows) if len(rows) else []
        expected = Expected({self.family.members: names})
        for number, kind in enumerate(self.family.kinds):
            present = compress(names, (known["record"][rows, number] == _PRESENT).tolist())
            expected.keys += map(kind.start.__add__, present)
            for name, row in zip(names, rows.tolist(), strict=True) if kind.sorted_set else ():
                for key in self._sets[number][row]:
                    expected.ranks[key].append(name)
        return rows, expected

    def write_again(self, rows: Ints) -> None:
        self.doubt(rows)
        self._due.add(rows)

    def _subject(self, report: Report | None = None) -> Subject:
        subject = self.family.subject(self._shard, report or Report(self._shard))
        self._known.grow_to(subject.size)
        self._due.add(NOBODY, of=subject.size)
        for kind, sets in zip(self.family.kinds, self._sets, strict=True):
            sets += [()] * (subject.size - len(sets) if kind.sorted_set else 0)
        return subject

    def _take_sets(self, row: int) -> Sets:
        found = tuple(filter(None, (kind.sorted_set for kind in self.family.kinds)))
        for sets in filter(None, self._sets) if row != NONE else ():
            found, sets[row] = found + sets[row], ()
        return tuple(dict.fromkeys(found))

    def _add_records(self, change: Change, number: int, kind: Kind, part: Part) -> None:
        names = [record[self.family.id_field] for record in part.records]
        values = as_json(part.records)
        change.set(kind.start, names, values)
        if kind.sorted_set:
            self._leave_sets(change, number, part, names)
            for name, record, sets in zip(names, part.records, part.sets, strict=True):
                for key in sets:
                    change.ranks[key] += record[kind.sorted_by], name
        self._known.rows["record"][part.rows, number] = _PRESENT
        if self._outbox.follows(kind.topic):
            digests, sent = (
                np.array(list(map(_digest, values)), np.int64),
                self._known.rows["digest"],
            )
            differs = (digests != sent[part.rows, number]).tolist()
            sent[part.rows, number] = digests
            self._outbox.put(kind.topic, [*compress(names, differs)], [*compress(values, differs)])

    def _add_lack(self, change: Change, number: int, subject: Subject, rows: Ints) -> None:
        """These listed rows have no record of this kind."""
        kind, record = self.family.kinds[number], self._known.rows["record"][:, number]
        rows = rows[record[rows] != _ABSENT]
        names = subject.names(rows)
        change.deleted += map(kind.start.__add__, names)
        if kind.sorted_set:
            self._leave_sets(change, number, Part(rows, [], [()] * len(rows)), names)
        record[rows] = _ABSENT

    def _leave_sets(self, change: Change, number: int, part: Part, names: list[str]) -> None:
        """The market's set may hold any row that is unknown. A sweep looks into the domains'."""
        known, market = self._sets[number], self.family.kinds[number].sorted_set
        for row in part.rows[self._known.rows["record"][part.rows, number] == _UNKNOWN].tolist():
            known[row] += (market,)
        for row, name, sets in zip(part.rows.tolist(), names, part.sets, strict=True):
            if known[row] != sets:
                for key in {*known[row]}.difference(sets):
                    change.unranked[key].append(name)
            known[row] = sets


def _digest(value: bytes) -> int:
    """Of what follows `as_of`. The id before it cannot hold a bare quote."""
    return hash(value[value.index(b'"', value.index(b',"as_of":"') + 10) :])
