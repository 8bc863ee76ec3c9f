"""Takes a seller's guarded score apart, rating by rating. For the operator's eyes only."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from repstream.engine.counting.verdicts import COUNTS, LEFT_OUT
from repstream.engine.queries.ledger import Ledger
from repstream.insight.rescoring import guarded_score, hidden_fields
from repstream.insight.weights import Weights, weigh
from repstream.native.compiled import Floats, Ints
from repstream.scores.guarded import PRIOR, PRIOR_WEIGHT
from repstream.times import format_time

_FACTORS = ("standing", "repeat", "surge", "fading")
_UNWEIGHED = dict.fromkeys((*_FACTORS, "weight", "speaks_with", "satisfied", "adds"))


def explain(
    ledger: Ledger, *, without: Sequence[str] = (), start: int = 0, count: int = 100
) -> dict[str, Any]:
    """`count` ratings, newest first, after the first `start`. docs/warnings.md has the fields."""
    history, total = ledger.history, len(ledger.verdicts)
    weights = weigh(history, ledger.rules)
    denominator = guarded_score(weights, history)[1]
    weight, satisfied = weights.weight, weights.side[weights.latest] / 2
    adds = weight * satisfied / denominator
    page = np.arange(total)[::-1][start : start + count]
    shown = np.searchsorted(ledger.counted, page[ledger.verdicts[page] == COUNTS])
    rest = np.ones(len(history), np.bool_)
    rest[shown] = False
    reasons = np.bincount(ledger.verdicts, minlength=len(LEFT_OUT)).tolist()
    parts = {"weight": weight, "satisfied": satisfied, "adds": adds}
    return {
        "seller": ledger.seller,
        "as_of": ledger.hidden["as_of"],
        "follows": ledger.settings.hidden,
        "hidden": {k: v for k, v in ledger.hidden.items() if k not in ("seller", "as_of")},
        "weight": denominator if len(history) else None,
        "prior": _prior(denominator) if len(history) else None,
        "total": total,
        "left_out": {why: n for why, n in zip(LEFT_OUT, reasons, strict=True) if why and n},
        "start": start,
        "ratings": _rows(ledger, page, _weighed(ledger, weights, shown, parts)),
        "rest": {
            "ratings": len(history) - len(shown),
            "weight": float(weight[rest].sum()),
            "adds": float(adds[rest].sum()),
        },
        "without": _without(ledger, without) if without else None,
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
    history = ledger.without(raters)
    return {
        "raters": list(raters),
        "removed": len(ledger.history) - len(history),
        "hidden": hidden_fields(ledger, history),
    }
