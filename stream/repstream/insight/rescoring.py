"""The hidden scores of a history that the engine does not hold."""

from typing import Any

import numpy as np

from repstream.engine.alerts import signs, watch
from repstream.engine.queries.ledger import Ledger
from repstream.engine.rules import Rules
from repstream.engine.scoring.window import condense
from repstream.engine.structures.index import first_places
from repstream.insight.weights import Weights, last_day, sporas_after, weigh
from repstream.scores import guarded
from repstream.scores.history import History
from repstream.scores.registry import methods
from repstream.scores.rolling import TALLY, mean_and_median


def hidden_fields(ledger: Ledger, history: History) -> dict[str, Any]:
    """The fields of `ledger.hidden`, had the seller this history."""
    rules, settings, weights = ledger.rules, ledger.settings, weigh(history, ledger.rules)
    hidden = {name: None for name in ledger.hidden if name not in ("seller", "as_of")}
    fields: dict[str, Any] = {**hidden, "ratings": len(history), "trades": history.trades}
    fields.update(_window_scores(history, rules))
    fields["alerts"] = _alerts(weights, history)
    if len(history):
        ends = np.array([len(history) - 1])
        found = sporas_after(weights.first, history.value, history.rater_score, rules, ends)
        fields["sporas"], fields["deviation"] = (float(each[0]) for each in found)
        fields["guarded"] = guarded_score(weights, history)[0]
    for name in fields.keys() & methods().keys():
        fields[name] = methods()[name].score(history, settings)
    fields["score"] = ledger.to_unit(fields[settings.hidden])
    return fields


def guarded_score(weights: Weights, history: History) -> tuple[float, float]:
    """With its denominator."""
    fold = weights.fold[0]
    idle_days = last_day(history) - int(fold["day"])
    return guarded.score(float(fold["day_weight"]), float(fold["day_satisfied"]), idle_days)


def _alerts(weights: Weights, history: History) -> list[str]:
    if not len(history) or last_day(history) - weights.day[-1] >= signs.RECENT_DAYS:
        return []
    start = int(np.searchsorted(weights.day, weights.day[-1] - signs.RECENT_DAYS, "right"))
    recent = slice(max(start, len(history) - signs.RECENT_RATINGS), None)
    columns = weights.day[recent], history.rater[recent], history.origin[recent].astype(np.int64)
    return list(watch.NAMES_OF[signs.signs_of(weights.fold[0], *columns, signs.ALL) & signs.ALL])


def _window_scores(history: History, rules: Rules) -> dict[str, Any]:
    start = np.searchsorted(history.time_us, history.as_of_us - rules.window_us)
    first = first_places(history.rater[start:])
    latest = np.zeros(len(first), np.int64)
    np.maximum.at(latest, first, np.arange(len(first)))
    tally = np.zeros(len(first), TALLY)
    tally["value"] = history.value[start:][latest]
    tally["ratings"] = np.bincount(first, minlength=len(first))
    tally["raters"] = tally["ratings"] > 0
    mean, median, raters = mean_and_median(
        condense(tally), rules.frequency_floor, rules.unfair_billionths
    )
    return {"mean": mean, "median": median, "raters": raters} if raters else {"raters": 0}
