"""Steps the engine through a log, and reads every method's score as of a closed tick."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from repstream.config import suggestion
from repstream.engine.alerts import signs
from repstream.engine.layout import CLOSED, NONE
from repstream.engine.queries.ledger import Ledger
from repstream.engine.rules import Rules
from repstream.engine.scoring import public_score
from repstream.engine.scoring.histories import history_of
from repstream.engine.scoring.window import window_scores
from repstream.errors import UsageError
from repstream.events.records import Records
from repstream.native.compiled import Array, Floats, Ints, kernel
from repstream.replay import Replay
from repstream.scores import earned, guarded, sporas
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.registry import BUILT_IN, methods
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US

DEFAULT, EARNED, STARS = "guarded", "earned", "stars"
PLAIN_MEAN, PLAIN_SHARE = "plain_mean", "plain_share"
_PLAIN_MEAN_METHOD = "normalised"  # `mean` is behind a window and a filter


def method_names(chosen: Sequence[str] = ()) -> list[str]:
    """Our two and the plain mean, then the chosen or else all that have a place on 0..1."""
    optional = sorted(name for name, method in methods().items() if method.to_unit)
    known = list(dict.fromkeys([PLAIN_MEAN, *BUILT_IN, *optional]))
    for name in chosen:
        if name not in known:
            if name in methods():
                raise UsageError(f"{name} has no place on 0..1, so it cannot be compared")
            raise UsageError(f"unknown method {name!r}{suggestion(name, known)}")
    return list(dict.fromkeys([EARNED, DEFAULT, PLAIN_MEAN, *(chosen or known)]))


def attacked_names(chosen: Sequence[str] = ()) -> list[str]:
    """For the attackers' tables. Each of our scores is followed by the mean on its own scale."""
    return list(dict.fromkeys([EARNED, DEFAULT, PLAIN_SHARE, STARS, PLAIN_MEAN, *chosen]))


def _method(name: str) -> Method:
    if name == PLAIN_SHARE:
        return replace(methods()["signed_mean"], to_unit=lambda mean, _: (mean + 1) / 2)
    return methods()[_PLAIN_MEAN_METHOD if name == PLAIN_MEAN else name]


class Probe:
    """All events are fed first, so only the closed view may be read: the live one knows the end."""

    def __init__(
        self, records: Iterable[Records], settings: Settings, names: Sequence[str]
    ) -> None:
        # With an optional method on, the engine keeps prices and domains.
        scores = (EARNED,) * (EARNED in names or STARS in names) + (_PLAIN_MEAN_METHOD,)
        self.settings = replace(settings, hidden=DEFAULT, scores=scores, history_us=0)
        self._replay = Replay(self.settings, now_us=LAST_TIME_US)
        self._replay.feed_all(records)
        self.shard, self._names = self._replay.shard, names
        self.shard.moves_public = False
        self._facts, self._rules = self.shard.facts, self.shard.rules
        self._optional = {name: _method(name) for name in names if name not in (*BUILT_IN, STARS)}

    def close_until(self, time_us: int) -> None:
        """Close every tick that starts before this time."""
        self._replay.close_through((time_us - 1) // self.settings.tick_us)

    def finish(self) -> None:
        """Close every tick. From then on the live view may be read too."""
        self._replay.finish()

    def sellers(self, names: Sequence[str]) -> Ints:
        """Their rows, or NONE for those whom the log never mentions."""
        users = self._facts.find_users(self.shard.secret.keys_of(names))
        return np.where(users == NONE, NONE, self._facts.users.data["seller"][users]).astype(int)

    def rated(self) -> tuple[Ints, list[str]]:
        rows = np.flatnonzero(self._facts.folds.rows["ratings"][:, CLOSED])
        return rows, self._facts.seller_names(rows)

    def history(self, seller: int) -> History:
        tick = self.shard.closed
        return history_of(self._facts, self._rules, seller, tick, tick)

    def counted_rows(self, seller: int) -> Ints:
        """From the live view."""
        return signs.counted_rows(self._facts.arrays, self._rules, seller)

    def ledgers(self, sellers: Ints) -> Iterator[Ledger]:
        """From the live view."""
        return map(self._replay.report().ledger, sellers.tolist())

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
        idle_days = ((self.shard.closed + 1) * self.settings.tick_us - 1) // DAY - folds["day"]
        columns = folds["day_weight"].tolist(), folds["day_satisfied"].tolist(), idle_days.tolist()
        return np.array(list(map(guarded.score, *columns)))

    def earned_with_weight(self, sellers: Ints) -> Floats:
        """The same for the earned score, and then its stars on 0..1."""
        rules, closed = self._rules, self.shard.closed
        folds, day = self._facts.all_folds.earned, public_score.day_of(rules, closed)
        return _earned_with_weight(folds, rules, sellers, day)

    def _built_in(self, sellers: Ints) -> dict[str, Floats]:
        facts, rules, tick = self._facts, self._rules, self.shard.closed
        at = np.full(len(sellers), tick)
        as_of_us, span = (at + 1) * rules.tick_us, rules.high - rules.low
        means, medians, _ = window_scores(facts.arrays, rules, sellers, as_of_us, tick)
        columns = {
            "guarded": public_score.guarded_scores(facts.folds.data, rules, sellers, at, CLOSED),
            "mean": (means - rules.low) / span,
            "median": (medians - rules.low) / span,
            "sporas": facts.folds.data["sporas"][sellers, CLOSED] / sporas.CEILING,
        }
        if rules.earned:
            columns[EARNED], _, columns[STARS] = self.earned_with_weight(sellers).T
        return columns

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


@kernel
def _earned_with_weight(folds: Array, rules: Rules, sellers: Ints, day: int) -> Floats:
    found = np.empty((len(sellers), 3))
    for at in range(len(sellers)):
        fold = folds[sellers[at], CLOSED]
        found[at, 0], found[at, 1] = earned.score(fold, day, rules.half_life_days)
        stars = earned.stars(fold, rules.low, rules.high)
        found[at, 2] = (stars - rules.low) / (rules.high - rules.low)
    return found
