"""Finds the warnings that started since the last look, even those that have ended again."""

from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.alerts import signs, watch
from repstream.engine.alerts.large_sellers import LARGE_ROWS, LargeSellers
from repstream.engine.alerts.signs import ALL, NAMES, RECENT_DAYS, RECENT_RATINGS
from repstream.engine.shard import Shard
from repstream.engine.structures.tables import Table
from repstream.native.compiled import Ints
from repstream.native.cores import in_parts
from repstream.times import DAY, format_time

_SEEN = np.dtype([("ratings", np.int32), ("day", np.int32), ("weight", np.float64), ("up", "u1")])
_ROWS_PER_LOOK = 200_000  # bounds one look, so that a worker stays responsive
_SELLERS_PER_LOOK = 5000


class Episode:
    """A run of days on which one warning was up, with no gap over RECENT_DAYS."""

    def __init__(
        self, shard: Shard, seller: str, alert: str, days: Ints, rows: Ints, raised: int
    ) -> None:
        self.seller, self.alert, self.days = seller, alert, days
        self.first_day, self.last_day = int(days[0]), int(days[-1])
        self._shard, self._rows, self._raised = shard, rows, raised

    def involved(self) -> dict[str, Any]:
        """As of the first day."""
        times_us = self._shard.facts.ratings.data["time_us"][self._rows]
        recent = self._rows[times_us // DAY > self.first_day - RECENT_DAYS]
        return watch.involved(self._shard, recent, self.alert, self._raised)


class EpisodeTracker:
    """Gives an episode at least once. The live view must be fresh at every call."""

    def __init__(self, shard: Shard, from_day: int) -> None:
        self._shard, self._from_day = shard, from_day
        self._seen = Table(_SEEN)
        self._due: Ints = np.empty(0, np.int64)
        self._large = LargeSellers(shard)
        self.history_rows = 0  # the work spent on whole histories, for tests

    @property
    def is_under_way(self) -> bool:
        return bool(len(self._due))

    def start(self) -> None:
        """Note the sellers whose ratings have changed, or whose latest day has closed."""
        folds = self._shard.facts.folds.rows[:, layout.LIVE]
        self._seen.grow_to(len(folds))
        seen = self._seen.rows
        changed = (folds["ratings"] != seen["ratings"]) | (folds["day_weight"] != seen["weight"])
        settled = np.minimum(folds["day"], self._closed_day())
        self._due = np.flatnonzero(changed | (settled > seen["day"]))

    def look(self, *, open_ticks: bool) -> list[Episode]:
        """At the next few of those sellers. In a backlog, open ticks are too patchy to judge."""
        shard, seen, closed_day = self._shard, self._seen.data, self._closed_day()
        rows = np.cumsum(shard.facts.sellers.data["rows"][self._due[:_SELLERS_PER_LOOK]])
        sellers, self._due = np.split(self._due, [1 + np.searchsorted(rows[:-1], _ROWS_PER_LOOK)])
        folds = shard.facts.folds.data[sellers, layout.LIVE]
        # A late rating may lie before the day last seen.
        from_days = np.maximum(seen["day"][sellers].astype(np.int64) - RECENT_DAYS, self._from_day)
        up = watch.current(shard, sellers) & ALL if open_ticks else np.zeros_like(sellers)
        news = up & ~seen["up"][sellers]
        settled = np.minimum(folds["day"], closed_day)
        turned = (settled > seen["day"][sellers]) & (folds["ratings"] >= signs.FEWEST_RATINGS)
        for at in np.flatnonzero(shard.facts.sellers.data["rows"][sellers] >= LARGE_ROWS).tolist():
            seller = int(sellers[at])
            closed = self._large.close(seller, int(settled[at])) if turned[at] else 0
            open_news = self._large.untold(seller, int(news[at]), int(folds["day"][at]))
            news[at], turned[at] = open_news | (closed or 0), closed is None
        # The other histories are read once a day, when the day has closed.
        news[turned] |= _past_signs(shard, sellers[turned], from_days[turned])
        self.history_rows += int(
            shard.facts.sellers.data["rows"][sellers[turned | (news != 0)]].sum()
        )
        seen["day"][sellers] = np.maximum(settled, seen["day"][sellers])
        if open_ticks:
            seen["ratings"][sellers], seen["up"][sellers] = folds["ratings"], up
            seen["weight"][sellers] = folds["day_weight"]
        found = []
        for at in np.flatnonzero(news).tolist():
            for each in episodes_of(shard, int(sellers[at])):
                if each.last_day >= from_days[at] and (open_ticks or each.first_day <= closed_day):
                    self._large.note_told(int(sellers[at]), each.alert, each.days)
                    found.append(each)
        return found

    def _closed_day(self) -> int:
        return (self._shard.closed + 1) * self._shard.rules.tick_us // DAY - 1


def _past_signs(shard: Shard, sellers: Ints, from_days: Ints) -> Ints:
    def of(part: slice) -> Ints:
        arrays, bases = shard.facts.arrays, shard.facts.bases.rows
        return signs.past_signs(arrays, shard.rules, bases, sellers[part], from_days[part])

    return np.concatenate(in_parts(of, shard.facts.sellers.data["rows"][sellers]))


def every_warning(shard: Shard) -> list[dict[str, Any]]:
    """A record for each episode of each seller, past or present. The live view must be fresh."""
    counts = shard.facts.folds.rows["ratings"][:, layout.LIVE]
    sellers, records = np.flatnonzero(counts >= signs.FEWEST_RATINGS), []
    for seller, raised in zip(
        sellers.tolist(), watch.current(shard, sellers).tolist(), strict=True
    ):
        episodes = episodes_of(shard, seller)
        latest = {each.alert: each for each in episodes}
        records += [
            {
                "seller": each.seller,
                "alert": each.alert,
                "since": format_time(each.first_day * DAY),
                "last_raised": format_time(each.last_day * DAY),
                "up": each is latest[each.alert] and each.alert in watch.NAMES_OF[raised & ALL],
                **each.involved(),
            }
            for each in episodes
        ]
    return sorted(records, key=lambda record: (record["seller"], record["since"]))


def signs_by_rating(shard: Shard, seller: int) -> tuple[Ints, Ints]:
    """A seller's ratings that count, and the signs at each day's last one."""
    facts = shard.facts
    rows = signs.counted_rows(facts.arrays, shard.rules, seller)
    return rows, signs.daily_signs(facts.arrays, shard.rules, facts.bases.rows, rows, 0, ALL)


def episodes_of(shard: Shard, seller: int) -> list[Episode]:
    """Every one in a seller's history, by warning and then by time."""
    facts, name = shard.facts, shard.facts.seller_names(np.array([seller]))[0]
    (rows, raised), found = signs_by_rating(shard, seller), []
    for alert in watch.NAMES_OF[np.bitwise_or.reduce(raised) & ALL]:
        places = np.flatnonzero(raised & 1 << NAMES.index(alert))
        days = facts.ratings.data["time_us"][rows[places]] // DAY
        starts = np.flatnonzero(np.diff(days, prepend=-2 * RECENT_DAYS) > RECENT_DAYS)
        for place, run in zip(places[starts].tolist(), np.split(days, starts[1:]), strict=False):
            recent = rows[max(0, place + 1 - RECENT_RATINGS) : place + 1]
            found.append(Episode(shard, name, alert, run, recent, int(raised[place])))
    return found
