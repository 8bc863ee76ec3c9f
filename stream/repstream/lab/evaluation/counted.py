"""The ratings of a log that count in the end, and the weights that the scores gave them."""

import numpy as np

from repstream.engine.counting import verdicts
from repstream.engine.layout import LAST_TICK
from repstream.insight.earned_weights import weigh_earned
from repstream.insight.weights import weigh
from repstream.lab.attackers.ratings import Ratings
from repstream.lab.evaluation.probe import (
    DEFAULT,
    EARNED,
    PLAIN_MEAN,
    PLAIN_SHARE,
    STARS,
    Probe,
)
from repstream.lab.simulation import Simulation
from repstream.native.compiled import Floats
from repstream.settings import Settings
from repstream.times import DAY, SECOND


class Counted:
    """In time order. Moderation and revisions are applied, and linked accounts are one rater."""

    def __init__(self, log: Simulation, settings: Settings) -> None:
        self._probe = probe = Probe(log.records(), settings, [EARNED])
        probe.finish()
        facts, self._sellers = probe.shard.facts, probe.rated()[0]
        by_seller = map(probe.counted_rows, self._sellers.tolist())
        rows = np.concatenate([np.empty(0, np.int64), *by_seller])
        self._order = np.lexsort((rows, facts.ratings.data["time_us"][rows]))
        self._rows = rows = rows[self._order]
        stored, (low, high) = facts.ratings.data.take(rows), settings.scale
        first_us = stored["time_us"].min(initial=log.stage.end_us) // DAY * DAY
        self.ratings = Ratings(
            rater=verdicts.principals(facts.arrays, rows, LAST_TICK),
            seller=stored["ratee"].astype(np.int64),
            value=((stored["value"] - low) / (high - low)).round(6),
            second=(stored["time_us"] - first_us) // SECOND,
            trust=1.0 - facts.distrust.data[rows],
        )

    def ids(self) -> list[str]:
        return self._probe.shard.facts.rating_ids(self._rows)

    def weights(self, method: str) -> Floats:
        """Each rating's, before it fades. NaN for a method that gives none."""
        if method not in (EARNED, STARS, DEFAULT):
            return np.full(len(self._rows), 1.0 if method in (PLAIN_MEAN, PLAIN_SHARE) else np.nan)
        parts = []
        for ledger in self._probe.ledgers(self._sellers):
            weights = weigh(ledger) if method == DEFAULT else weigh_earned(ledger)
            parts.append(weights._replace(fading=np.ones(len(ledger.history))).weight)
        return np.concatenate(parts)[self._order]
