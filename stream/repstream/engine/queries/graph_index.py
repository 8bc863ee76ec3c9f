"""Finds the newest ratings that users have given or received, without going through the rest.

It is built when first asked, and is no part of a shard's state.
"""

from dataclasses import dataclass

import numpy as np

from repstream.engine.counting import verdicts
from repstream.engine.keys import Secret
from repstream.engine.layout import DEAD, ERASING, LAST_TICK
from repstream.engine.rules import Rules
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.texts import bounds_of, frozen, pick
from repstream.events.columns import Texts
from repstream.native.compiled import Array, Ints, Keys
from repstream.scores.common import latest
from repstream.scores.graph import among_last, pairs

_ERASED = DEAD | ERASING
_NO_SECRET = Secret("")
_LONGEST_RUN = 2**18  # bounds what one request may have to sort again


@dataclass(frozen=True)
class _Run:
    """A stretch of the ratings table, by rater and by ratee, and then in order."""

    start: int
    end: int
    users: dict[str, Array]
    rows: dict[str, Array]

    def last(self, party: str, users: Array, reach: int) -> tuple[Array, Ints]:
        """The last `reach` rows of each user, and how many each has here."""
        ends = self.users[party].searchsorted(users, side="right")
        sizes = ends - self.users[party].searchsorted(users)
        taken = np.minimum(sizes, reach)
        shifts = np.repeat(ends - taken.cumsum(), taken)
        return self.rows[party][shifts + np.arange(len(shifts))], sizes


class GraphIndex:
    """A shard's ratings sorted by rater and by ratee, in runs."""

    def __init__(self, facts: Facts, rules: Rules) -> None:
        self._facts, self._rules = facts, rules
        self._runs: list[_Run] = []
        self._renumberings = facts.ratings.renumberings

    def newest(self, party: str, users: Ints, each: int) -> Ints:
        """The newest `each` rows that count of each `rater` or `ratee`, by time and then id."""
        self._catch_up()
        users, reach, parts = np.unique(users).astype(np.int32), each, []
        while True:
            rows, totals = self._candidates(party, users, reach)
            if not np.any(totals > each):
                return self._counted(rows)
            rows = self._counted(self._last(party, rows, reach))
            # Where ratings that do not count took up the room, look further back.
            number = np.searchsorted(users, self._facts.ratings.data[party][rows])
            short = (totals > reach) & (np.bincount(number, minlength=len(users)) < each)
            done = rows[~short[number]]
            parts.append(done if reach == each else self._last(party, done, each))
            if not short.any():
                return parts[0] if len(parts) == 1 else self._by_time(np.concatenate(parts))
            users, reach = users[short], 4 * reach

    def in_graph_order(self, rows: Ints) -> tuple[Ints, Keys]:
        """Rows that are by time and id, as `Edges` orders them, and their tags."""
        facts = self._facts
        ratees, number = np.unique(facts.ratings.data["ratee"][rows], return_inverse=True)
        starts, sizes = facts.users.data["name_at"][ratees], facts.users.data["name_size"][ratees]
        names = Texts(frozen(pick(facts.names.data, starts, sizes)), bounds_of(sizes))
        tags = _NO_SECRET.keys(names)[number]
        order = np.lexsort((tags, facts.ratings.data["time_us"][rows]))
        return rows[order], tags[order]

    def _catch_up(self) -> None:
        """Short runs join the new one, so that runs stay few and a row is seldom sorted again."""
        if self._renumberings != self._facts.ratings.renumberings:
            self._runs, self._renumberings = [], self._facts.ratings.renumberings
        runs, size = self._runs, self._facts.ratings.size
        while (start := runs[-1].end if runs else 0) < size:
            end = min(size, start + _LONGEST_RUN)
            while (
                runs
                and start - runs[-1].start <= 2 * (end - start)
                and end - runs[-1].start <= _LONGEST_RUN
            ):
                start = runs.pop().start
            runs.append(self._run(start, end))

    def _run(self, start: int, end: int) -> _Run:
        ratings, run = self._facts.ratings.data, _Run(start, end, {}, {})
        alive = start + np.flatnonzero(ratings["flags"][start:end] & _ERASED == 0)
        rows = self.in_graph_order(self._by_time(alive))[0].astype(np.int32)
        for party in ("rater", "ratee"):
            users = ratings[party][rows]
            order = np.argsort(users, kind="stable")
            run.users[party], run.rows[party] = users[order], rows[order]
        return run

    def _candidates(self, party: str, users: Array, reach: int) -> tuple[Ints, Ints]:
        """At least the newest `reach` rows of each user, and how many each has in all."""
        parts, totals = [np.empty(0, np.int64)], np.zeros(len(users), np.int64)
        for at, run in enumerate(self._runs):
            rows, sizes = run.last(party, users, reach)
            if np.any(self._facts.ratings.data["flags"][rows] & _ERASED):
                self._runs[at] = self._run(run.start, run.end)
                rows, sizes = self._runs[at].last(party, users, reach)
            parts.append(rows)
            totals += sizes
        return self._by_time(np.concatenate(parts)), totals

    def _last(self, party: str, rows: Ints, each: int) -> Ints:
        # Shards must agree on which of a rater's ratings of one moment are the newest.
        ordered = self.in_graph_order(rows)[0] if party == "rater" else rows
        kept = ordered[among_last(self._facts.ratings.data[party][ordered], each)]
        return self._by_time(kept) if party == "rater" else kept

    def _by_time(self, rows: Ints) -> Ints:
        rows = np.sort(rows)  # the order of arrival is nearly right, which makes the rest quick
        verdicts.sort_rows(self._facts.arrays, rows)
        return rows

    def _counted(self, rows: Ints) -> Ints:
        found = verdicts.judge(self._facts.arrays, self._rules, rows, LAST_TICK)
        rows = rows[found <= verdicts.REPLACED]
        if not np.any(found == verdicts.REPLACED):
            return rows
        # `judge` expects one seller, but one transaction can have several.
        ratings = self._facts.ratings.data.take(rows)
        return rows[
            latest(pairs(pairs(ratings["transaction"], ratings["rater"]), ratings["ratee"]))
        ]
