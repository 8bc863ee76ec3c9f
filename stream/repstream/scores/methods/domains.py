"""Scores for each domain apart: being good at books says little about cars."""

from typing import Any

import numpy as np

from repstream.native.compiled import Ints
from repstream.scores import sources
from repstream.scores.common import latest, mean
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.settings import Settings


def score(history: History, settings: Settings) -> dict[str, dict[str, Any]] | None:
    rows = np.flatnonzero(history.domain)
    if not len(rows):
        return None
    rows = rows[np.argsort(history.domain[rows], kind="stable")]
    keys, starts = np.unique(history.domain[rows], return_index=True)
    names = [history.domain_names[key] for key in keys.tolist()]
    parts = dict(zip(names, np.split(rows, starts[1:]), strict=True))
    return {name: _scores(history, parts[name], settings) for name in sorted(parts)}


def _scores(history: History, rows: Ints, settings: Settings) -> dict[str, Any]:
    # Imported here, so that listing the methods does not load the compiler.
    from repstream.scores import sporas

    kept = rows[latest(history.rater[rows])]
    reputation, deviation = 0.0, sporas.FIRST_DEVIATION
    low, high = map(float, settings.scale)
    for value, weight in zip(
        history.value[kept].tolist(), history.rater_score[kept].tolist(), strict=True
    ):
        reputation, deviation = sporas.update(
            reputation, deviation, weight, sporas.strength(value, low, high), float(settings.theta)
        )
    return {
        "ratings": len(rows),
        "mean": mean(history.value[kept]),
        "sporas": reputation,
        "deviation": deviation,
    }


METHOD = Method(
    "domains",
    "The mean and Sporas of raters' latest ratings, for each `domain` of trade.",
    sources.ZACHARIA,
    score,
)
