"""Steps the engine through a log, and reads every method's score as of a closed tick."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from repstream.config import suggestion
from repstream.engine.layout import CLOSED, NONE
from repstream.engine.scoring import public_score
from repstream.engine.scoring.histories import history_of
from repstream.engine.scoring.window import window_scores
from repstream.errors import UsageError
from repstream.events.records import Records
from repstream.native.compiled import Floats, Ints
from repstream.replay import Replay
from repstream.scores import guarded, sporas
from repstream.scores.history import History
from repstream.scores.registry import BUILT_IN, methods
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US

DEFAULT, PLAIN_MEAN = "guarded", "plain_mean"
_PLAIN_MEAN_METHOD = "normalised"  # `mean` is behind a window and a filter


def method_names(chosen: Sequence[str] = ()) -> list[str]:
    """The default and the plain mean, then the chosen or else all that have a place on 0..1."""
    optional = sorted(name for name, method in methods().items() if method.to_unit)
    known = list(dict.fromkeys([DEFAULT, PLAIN_MEAN, *BUILT_IN, *optional]))
    for name in chosen:
        if name not in known:
            if name in methods():
                raise UsageError(f"{name} has no place on 0..1, so it cannot be compared")
            raise UsageError(f"unknown method {name!r}{suggestion(name, known)}")
    return list(dict.fromkeys([DEFAULT, PLAIN_MEAN, *(chosen or known)]))


class Probe:
    """All events are fed first, so only the closed view may be read: the live one knows the end."""

    def __init__(
        self, records: Iterable[Records], settings: Settings, names: Sequence[str]
    ) -> None:
        # With an optional method on, the engine keeps prices and domains.
        self.settings = replace(settings, hidden=DEFAULT, scores=(_PLAIN_MEAN_METHOD,))
        self._replay = Replay(self.settings, now_us=LAST_TIME_US)
        for run in records:
            self._replay.feed(run)
        self._shard, self._names = self._replay.shard, names
        self._facts, self._rules = self._shard.facts, self._shard.rules
        self._optional = {
            name: methods()[_PLAIN_MEAN_METHOD if name == PLAIN_MEAN else name]
            for name in names
            if name not in BUILT_IN
        }

    def close_until(self, time_us: int) -> None:
        """Close every tick that starts before this time."""
        self._replay.close_through((time_us - 1) // self.settings.tick_us)

    def sellers(self, names: Sequence[str]) -> Ints:
        """Their rows, or NONE for those whom the log never mentions."""
        users = self._facts.find_users(self._shard.secret.keys_of(names))
        return np.where(users == NONE, NONE, self._facts.users.data["seller"][users]).astype(int)

    def rated(self) -> tuple[Ints, list[str]]:
        rows = np.flatnonzero(self._facts.folds.rows["ratings"][:, CLOSED])
        return rows, self._facts.seller_names(rows)

    def history(self, seller: int) -> History:
        tick = self._shard.closed
        return history_of(self._facts, self._rules, seller, tick, tick)

    def counts(self, sellers: Ints) -> Ints:
        counts = self._facts.folds.data["ratings"][sellers, CLOSED]
        return np.where(sellers == NONE, 0, counts).astype(np.int64)

    def scores(self, sellers: Ints) -> Floats:
        """On 0..1, by seller and method. NaN where there is no score."""
        scores = np.full((len(sellers), len(self._names)), np.nan)
        if (rated := self.counts(sellers) > 0).any():
            columns = self._built_in(sellers[rated]) | self._of_optional(sellers[rated])
            scores[rated] = np.column_stack([columns[name] for name in self._names])
        return scores

    def guarded_with_weight(self, sellers: Ints) -> Floats:
        """By seller: the guarded score and its denominator, as the public score is given them."""
        folds = self._facts.folds.data[sellers, CLOSED]
        idle_days = ((self._shard.closed + 1) * self.settings.tick_us - 1) // DAY - folds["day"]
        columns = folds["day_weight"].tolist(), folds["day_satisfied"].tolist(), idle_days.tolist()
        return np.array(list(map(guarded.score, *columns)))

    def _built_in(self, sellers: Ints) -> dict[str, Floats]:
        facts, rules, tick = self._facts, self._rules, self._shard.closed
        at = np.full(len(sellers), tick)
        as_of_us, span = (at + 1) * rules.tick_us, rules.high - rules.low
        means, medians, _ = window_scores(facts.arrays, rules, sellers, as_of_us, tick)
        return {
            "guarded": public_score.guarded_scores(facts.folds.data, rules, sellers, at, CLOSED),
            "mean": (means - rules.low) / span,
            "median": (medians - rules.low) / span,
            "sporas": facts.folds.data["sporas"][sellers, CLOSED] / sporas.CEILING,
        }

    def _of_optional(self, sellers: Ints) -> dict[str, Floats]:
        columns = {name: np.full(len(sellers), np.nan) for name in self._optional}
        if not columns:
            return columns
        for at, history in enumerate(map(self.history, sellers.tolist())):
            for name, method in self._optional.items():
                score = method.score(history, self.settings)
                if score is not None and method.to_unit:
                    columns[name][at] = method.to_unit(score, self.settings)
        return columns
