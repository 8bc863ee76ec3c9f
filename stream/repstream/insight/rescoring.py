"""The hidden scores of a history that the engine does not hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from repstream.engine.alerts import runs, signs, watch
from repstream.engine.queries.ledger import Ledger
from repstream.engine.rules import Rules
from repstream.insight.papers import window_of
from repstream.insight.weights import last_day
from repstream.native.compiled import Row
from repstream.scores import earned, guarded
from repstream.scores.history import History
from repstream.scores.registry import methods
from repstream.scores.rolling import mean_and_median
from repstream.times import DAY


def hidden_without(ledger: Ledger, raters: Sequence[str]) -> dict[str, Any]:
    """The fields of `ledger.hidden`, were these accounts banned."""
    rules, settings, (history, fold, earned_fold) = (
        ledger.rules,
        ledger.settings,
        ledger.without(raters),
    )
    hidden = {name: None for name in ledger.hidden if name not in ("seller", "as_of")}
    fields: dict[str, Any] = {**hidden, "ratings": int(fold["ratings"]), "trades": history.trades}
    fields.update(_window_scores(history, rules))
    fields["alerts"] = _alerts(fold, history, rules)
    if fold["ratings"]:
        fields["sporas"], fields["deviation"] = float(fold["sporas"]), float(fold["deviation"])
        fields["guarded"] = guarded_score(fold, history)[0]
    if fold["ratings"] and rules.earned:
        fields["earned"] = earned.score(earned_fold, last_day(history), rules.half_life_days)[0]
        stars = earned.stars(earned_fold, rules.low, rules.high)
        fields["stars"] = None if np.isnan(stars) else stars
    for name in fields.keys() & methods().keys():
        fields[name] = methods()[name].score(history, settings)
    fields["score"] = ledger.to_unit(fields[settings.hidden])
    return fields


def guarded_score(fold: Row, history: History) -> tuple[float, float]:
    """With its denominator."""
    idle_days = last_day(history) - int(fold["day"])
    return guarded.score(float(fold["day_weight"]), float(fold["day_satisfied"]), idle_days)


def _alerts(fold: Row, history: History, rules: Rules) -> list[str]:
    days = history.time_us // DAY
    if not len(history) or last_day(history) - days[-1] >= signs.RECENT_DAYS:
        return []
    start = int(np.searchsorted(days, days[-1] - signs.RECENT_DAYS, "right"))
    recent = slice(max(start, len(history) - signs.RECENT_RATINGS), None)
    columns = days[recent], history.rater[recent], history.origin[recent].astype(np.int64)
    raised = signs.signs_of(fold, *columns, signs.ALL)
    sides = 1 + np.sign(history.value[recent] - (rules.low + rules.high) / 2).astype(np.int64)
    if rules.follows_earned and runs.has_bad_run(fold, history.rater[recent], sides):
        raised |= signs.FALL
    return list(watch.NAMES_OF[raised & signs.ALL])


def _window_scores(history: History, rules: Rules) -> dict[str, Any]:
    tally = window_of(history, rules).tally
    mean, median, raters = mean_and_median(tally, rules.frequency_floor, rules.unfair_billionths)
    return {"mean": mean, "median": median, "raters": raters} if raters else {"raters": 0}
