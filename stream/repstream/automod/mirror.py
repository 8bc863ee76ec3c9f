"""A copy of the workers' newest ratings and purchases, with keys in place of names."""

from typing import Any

import numpy as np

from repstream.engine.structures.tables import Table
from repstream.insight.review.screening import screen
from repstream.insight.review.screening.log import Findings, Purchases, Ratings
from repstream.insight.review.shards import Shards
from repstream.native.compiled import Array, Ints

_PURCHASE = [("account", np.int64), ("seller", np.int64), ("time_us", np.int64)]
_RATING = [
    *_PURCHASE,
    ("value", np.float64),
    ("deal", np.int64),
    ("network", np.uint32),
    ("row", np.int32),
    ("shard", np.int16),
    ("cleared", np.bool_),
]
_NAMED_PER_READ = 2000  # so that the longest ids fit an answer


class Mirror:
    """It only grows, so what moderation or an erasure takes out stays until a new one is made."""

    def __init__(self, reach: int) -> None:
        """`reach` is how far back to start, in ratings of each shard."""
        self._reach, self._cursors = reach, list[Any]()
        self._ratings, self._purchases = Table(_RATING), Table(_PURCHASE)

    @property
    def ratings(self) -> Array:
        return self._ratings.rows

    def catch_up(self, shards: Shards) -> bool:
        """False if the workers' rows are no longer these. It may block, and raise."""
        more = True
        while more:
            parts = shards.read("news", self._cursors, self._reach)
            if None in parts or len(self._cursors) not in (0, len(parts)):
                return False
            for number, part in enumerate(parts):
                _add(self._ratings, part["ratings"] | {"shard": number})
                _add(self._purchases, part["purchases"])
            self._cursors = [part["cursor"] for part in parts]
            more = any(part["more"] for part in parts)
        return True

    def screen(self, seen: int) -> Findings:
        ratings = Ratings._make(self.ratings[name] for name in Ratings._fields)
        purchases = Purchases._make(self._purchases.rows[name] for name in Purchases._fields)
        return screen(ratings, purchases, seen)

    def named(self, shards: Shards, places: Ints) -> list[dict[str, Any] | None]:
        """See `dealings.named`."""
        found: list[dict[str, Any] | None] = []
        for start in range(0, len(places), _NAMED_PER_READ):
            some = self.ratings[places[start : start + _NAMED_PER_READ]]
            by_shard = [some[some["shard"] == number] for number in range(len(self._cursors))]
            wanted = [[each["row"].tolist(), each["deal"].tolist()] for each in by_shard]
            parts = list(map(iter, shards.read("named", wanted)))
            found += [next(parts[number]) for number in some["shard"].tolist()]
        return found


def _add(table: Table, columns: dict[str, Any]) -> None:
    start = table.size
    table.grow_to(start + len(columns["account"]))
    for name, column in columns.items():
        table.rows[name][start:] = column
