"""Decides what to hold in a running system. It keeps nothing that it cannot read again."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from repstream.automod import orders
from repstream.automod.mirror import Mirror
from repstream.client.audit import Audit
from repstream.insight.review.screening.log import REASONS
from repstream.insight.review.shards import Shards
from repstream.settings import Settings
from repstream.times import DAY, SECOND

Names = dict[str, object] | None  # see `dealings.named`


class Watch:
    """Ratings go by their place in the mirror."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.start_over()

    def start_over(self) -> None:
        self._mirror = Mirror(self._settings.automod_ratings // self._settings.shards)
        self._screened = 0
        self.due: dict[int, str] = {}  # those found, with the reason
        self._settled: dict[int, Names] = {}  # and those that have had their hold, or have gone

    @property
    def size(self) -> int:
        return len(self._mirror.ratings)

    @property
    def latest_us(self) -> int:
        return int(self._mirror.ratings["time_us"].max(initial=0))

    def look(self, shards: Shards, most: int) -> dict[int, Names]:
        """The first `most` that are due. It blocks, and may raise RepstreamError."""
        while not self._mirror.catch_up(shards):
            self.start_over()
        if self._screened != self.size:
            self._screen()
        places = np.array(list(islice(self.due, most)), np.int64)
        return dict(zip(places.tolist(), self._mirror.named(shards, places), strict=True))

    def vetted(self, due: dict[int, Names], audit: Audit, now_us: int) -> dict[int, orders.Suspect]:
        """Those to hold. None if a person has cleared any, since the rest must be judged again."""
        if self._note_cleared(due | self._neighbours(due), audit):
            self._screened, self.due = 0, {}
            return {}
        ratings, suspects = self._mirror.ratings[list(due)], {}
        lengths_us = orders.lengths_us(ratings["value"], self._settings).tolist()
        columns = due.items(), ratings["time_us"].tolist(), lengths_us
        for (place, names), rated_us, length_us in zip(*columns, strict=True):
            if names is None or audit.was_held(str(names["rating"]), str(names["ratee"])):
                self.settle({place: names})
            else:
                suspects[place] = orders.suspect(
                    names, rated_us, self.due[place], now_us, length_us
                )
        return suspects

    def settle(self, done: dict[int, Names]) -> None:
        self._settled |= done
        for place in done:
            del self.due[place]

    def _screen(self) -> None:
        """A finding is stale once a hold made on its day would have lapsed."""
        found = self._mirror.screen(self._screened)
        lengths_us = orders.lengths_us(self._mirror.ratings["value"][found.row], self._settings)
        fresh = (found.day + 1) * DAY + lengths_us > self.latest_us
        for place, reason in zip(found.row[fresh].tolist(), found.reason[fresh], strict=True):
            if place not in self._settled:
                self.due.setdefault(place, REASONS[reason])
        self._screened = self.size

    def _neighbours(self, due: Iterable[int]) -> dict[int, Names]:
        """The earlier findings that these may rest on."""
        places = np.array(list(self._settled), np.int64)
        ours, theirs = self._mirror.ratings[list(due)], self._mirror.ratings[places]
        near = np.isin(theirs["seller"], ours["seller"])
        near |= np.isin(theirs["account"], ours["account"])
        return {place: self._settled[place] for place in places[near].tolist()}

    def _note_cleared(self, named: dict[int, Names], audit: Audit) -> bool:
        ratings, any_cleared = self._mirror.ratings, False
        for place, names in named.items():
            if names and not ratings["cleared"][place]:
                seller, rating, rater = (str(names[n]) for n in ("ratee", "rating", "rater"))
                time_s = int(ratings["time_us"][place]) // SECOND
                if audit.cleared(seller=seller, rating=rating, rater=rater, time_s=time_s):
                    ratings["cleared"][place] = any_cleared = True
        return any_cleared
