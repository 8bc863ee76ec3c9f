"""Takes guarded and earned apart, rating by rating. For the operator's eyes only."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from repstream.engine.counting.verdicts import COUNTS, LEFT_OUT
from repstream.engine.queries.ledger import Ledger
from repstream.insight.earned_weights import weigh_earned
from repstream.insight.rescoring import guarded_score, hidden_without
from repstream.insight.weights import Weights, last_day, weigh
from repstream.native.compiled import Floats, Ints
from repstream.scores import earned
from repstream.scores.guarded import PRIOR, PRIOR_WEIGHT
from repstream.times import format_time

_FACTORS = ("standing", "repeat", "surge", "fading")
_EARNED_FACTORS = ("trust", "repeat", "stake", "room", "fading", "weight", "satisfied")
_UNWEIGHED = dict.fromkeys((*_FACTORS, "weight", "speaks_with", "satisfied", "adds"))


def explain(
    ledger: Ledger, *, without: Sequence[str] = (), start: int = 0, count: int = 100
) -> dict[str, Any]:
    """`count` ratings, newest first, after the first `start`. docs/warnings.md has the fields."""
    history, total, weights = ledger.history, len(ledger.verdicts), weigh(ledger)
    score, denominator = guarded_score(weights.fold[0], history)
    weight, satisfied = weights.weight, weights.side[weights.latest] / 2
    parts = {"weight": weight, "satisfied": satisfied, "adds": weight * satisfied / denominator}
    page = np.arange(total)[::-1][start : start + count]
    shown = np.searchsorted(ledger.counted, page[ledger.verdicts[page] == COUNTS])
    reasons = np.bincount(ledger.verdicts, minlength=len(LEFT_OUT)).tolist()
    whole = _whole(ledger, (score, denominator), parts, shown)
    found = {
        "seller": ledger.seller,
        "as_of": ledger.hidden["as_of"],
        "follows": ledger.settings.hidden,
        "hidden": {k: v for k, v in ledger.hidden.items() if k not in ("seller", "as_of")},
        "weight": whole["weight"],
        "prior": whole["prior"],
        "total": total,
        "left_out": {why: n for why, n in zip(LEFT_OUT, reasons, strict=True) if why and n},
        "start": start,
        "ratings": _rows(ledger, page, _weighed(ledger, weights, shown, parts)),
        "rest": whole["rest"],
        "without": _without(ledger, without) if without else None,
    }
    if ledger.rules.earned:
        _add_earned(ledger, found, shown)
    return found


def _add_earned(ledger: Ledger, found: dict[str, Any], shown: Ints) -> None:
    weights, today = weigh_earned(ledger), last_day(ledger.history)
    score = earned.score(weights.fold[0], today, ledger.rules.half_life_days)
    parts = {name: getattr(weights, name) for name in _EARNED_FACTORS}
    parts["adds"] = parts["weight"] * parts["satisfied"] / score[1]
    found["earned"] = _whole(ledger, score, parts, shown)
    columns = zip(*(column[shown].tolist() for column in parts.values()), strict=True)
    for row in found["ratings"]:
        row["earned"] = None if row["left_out"] else dict(zip(parts, next(columns), strict=True))


def _whole(
    ledger: Ledger, score: tuple[float, float], parts: dict[str, Floats], shown: Ints
) -> dict[str, Any]:
    """A score's denominator, its prior, and the ratings that are not on the page."""
    (value, denominator), ratings = score, ledger.hidden["ratings"]
    prior, rest = _prior(denominator), {"ratings": ratings - len(shown)}
    for name, whole in (("weight", denominator), ("adds", value)):
        rest[name] = float(np.delete(parts[name], shown).sum())
        if ratings > len(ledger.history):  # some have left, and only their sums are known
            rest[name] = whole - prior[name] - float(parts[name][shown].sum())
    return {
        "weight": denominator if ratings else None,
        "prior": prior if ratings else None,
        "rest": rest,
    }


def _prior(denominator: float) -> dict[str, float]:
    share = PRIOR_WEIGHT / denominator
    return {"weight": PRIOR_WEIGHT, "share": share, "satisfied": PRIOR, "adds": share * PRIOR}


def _weighed(
    ledger: Ledger, weights: Weights, shown: Ints, parts: dict[str, Floats]
) -> list[dict[str, Any]]:
    columns = {name: getattr(weights, name)[shown].tolist() for name in _FACTORS}
    columns.update({name: column[shown].tolist() for name, column in parts.items()})
    latest = ledger.entries_at(ledger.counted[weights.latest[shown]])
    columns["speaks_with"] = [entry.id for entry in latest]
    return [{name: columns[name][at] for name in _UNWEIGHED} for at in range(len(shown))]


def _rows(ledger: Ledger, page: Ints, weighed: list[dict[str, Any]]) -> list[dict[str, Any]]:
    counted = iter(weighed)
    return [
        {
            "id": entry.id,
            "rater": entry.rater,
            "time": format_time(entry.time_us),
            "value": entry.value,
            "left_out": entry.left_out,
            **(_UNWEIGHED if entry.left_out else next(counted)),
        }
        for entry in ledger.entries_at(page)
    ]


def _without(ledger: Ledger, raters: Sequence[str]) -> dict[str, Any]:
    hidden = hidden_without(ledger, raters)
    removed = ledger.hidden["ratings"] - hidden["ratings"]
    return {"raters": list(raters), "removed": removed, "hidden": hidden}
