"""Says in stars why a score differs from the plain average, by applying its rules one at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from repstream.engine.queries.ledger import Ledger
from repstream.errors import counted
from repstream.native.compiled import Array, Floats
from repstream.scores.earned import CREDIT_PER_WEIGHT
from repstream.scores.guarded import PRIOR
from repstream.scores.registry import BUILT_IN, methods
from repstream.scores.sporas import CEILING, LEAST_RATER_SCORE

_LEAST_CHANGE = 0.00125  # of the scale: half a hundredth of a star on 1..5


class _Rule(NamedTuple):
    cause: str
    meaning: str


_RUSH = _Rule("a rush of ratings", "A rush far beyond the seller's usual number weighs less.")
RULES = {  # by the name of the factor, or of the reason to leave a rating out
    "other_item": _Rule("orders of several items", "Scores hear an order's last rating alone."),
    "standing": _Rule("new buyers", "A buyer who has traded with nobody else weighs less."),
    "trust": _Rule("low trust", "The marketplace marked the rating as less trustworthy."),
    "repeat": _Rule("repeat ratings", "A buyer who soon rates again adds little weight."),
    "speaks_with": _Rule("changed minds", "All of a buyer's weight goes to their latest rating."),
    "stake": _Rule("regular buyers", "A buyer weighs more with credit from earlier ratings."),
    "surge": _RUSH,
    "room": _RUSH,
    "fading": _Rule("old ratings", "A rating weighs less as it ages."),
    "before_window": _Rule("old ratings", "Only the ratings inside the window count."),
    "superseded": _Rule("repeat ratings", "Only each buyer's last rating counts."),
    "cutoff": _Rule("frequent raters", "Buyers who rate far more often than the rest drop out."),
    "median": _Rule("taking the median", "The middle rating stands for them all."),
}
_PRIOR = f"Every seller starts at {PRIOR:g}, and ratings soon outweigh that start."
_STEP = (
    "A step moves the score toward the rating. It is longer for a rater with a high score of "
    f"their own, which is taken as at least {LEAST_RATER_SCORE:g}."
)


def why(ledger: Ledger, factors: dict[str, Array], found: dict[str, Any]) -> dict[str, Any]:
    """Gives the explanation's `answer`, `causes` and `terms`. `found` is the rest of it."""
    hidden, follows = ledger.hidden, found["follows"]
    terms = {name: RULES[name].meaning for name in factors}
    if "window" not in found:
        terms |= {"step": _STEP} if follows == "sporas" else {"prior": _PRIOR}
    if "stake" in factors:
        terms["weight"] = f"It is {1 / CREDIT_PER_WEIGHT:g} times the rating's factors."
    causes = []
    # Once ratings have left under `history`, their sums cannot be parted by cause.
    if follows in BUILT_IN and hidden["ratings"] == len(ledger.history) > 0:
        if others := found["left_out"].get("other_item"):
            causes.append(_cause("other_item", others, float(ledger.history.value.mean())))
        causes += _causes(ledger.history.value, factors)
        if follows == "median" and hidden["raters"]:
            causes.append(_cause("median", hidden["raters"], hidden["median"]))
    answer = " ".join(_in_words(ledger, found | {"causes": causes}))
    return {"answer": answer, "causes": causes, "terms": terms}


def _cause(name: str, ratings: int, after: float) -> dict[str, Any]:
    words, meaning = RULES[name]
    return {"name": name, "cause": words, "rule": meaning, "ratings": ratings, "after": after}


def _causes(values: Floats, factors: dict[str, Array]) -> Iterator[dict[str, Any]]:
    """The weighted average after each factor in turn. `speaks_with` has values, not weights."""
    weights = np.ones(len(values))
    for name, factor in factors.items():
        if name == "speaks_with":
            touched, values = factor != values, factor
        else:
            touched, weights = (factor != 1) & (weights > 0), weights * factor
        if touched.any() and weights.any():
            yield _cause(name, int(touched.sum()), float(np.average(values, weights=weights)))


def _in_words(ledger: Ledger, found: dict[str, Any]) -> list[str]:
    hidden, left_out = ledger.hidden, found["left_out"]
    if not hidden["ratings"]:
        if waiting := left_out.get("waiting"):
            return [
                f"No rating counts yet: {counted(waiting, 'rating')} cannot find a transaction.",
                "Each waits for one with the id that it names, between its rater and this seller.",
            ]
        return ["No rating counts, so there is no score."]
    if hidden["average"] is None:  # ratings have left under a release that kept no sum of them
        return _result(ledger, found)
    ratings = counted(hidden["ratings"] + left_out.get("other_item", 0), "rating")
    average = f"The plain average of {ratings} is {hidden['average']:.2f} stars."
    return [average, *_result(ledger, found)]


def _result(ledger: Ledger, found: dict[str, Any]) -> list[str]:
    hidden, follows, why = ledger.hidden, found["follows"], _because(ledger, found["causes"])
    if hidden["score"] is None:
        return [f"But {follows} takes none of them into account, so there is no score."]
    if "window" in found:
        raters = counted(hidden["raters"], "rater")
        return [f"The {follows} over {raters} is {hidden[follows]:.2f} stars{why}."]
    if follows == "sporas":
        return [
            f"Sporas starts at 0 and climbs slowly, so it shows a long record as much as a good "
            f"one: {counted(found['sporas']['steps'], 'step')}, one for each buyer's last rating, "
            f"brought it to {hidden['sporas']:,.0f} of {CEILING:,.0f}."
        ]
    if follows in methods():
        summary = methods()[follows].summary.rstrip(".")
        return [f"The score, {hidden['score']:.2f}, follows the method {follows}: {summary}."]
    prior = (found["earned"] if follows == "earned" else found)["prior"]["share"]
    share = (
        f"The score, {hidden['score']:.2f}, is the weighted share of buyers who gave over "
        f"{ledger.settings.scale.midpoint:g}"
        + (f", with {prior:.0%} of the weight on a start of {PRIOR:g}." if prior >= 0.05 else ".")
    )
    weighted = found["causes"][-1]["after"] if found["causes"] else None
    if (stars := hidden["stars"] if follows == "earned" else weighted) is None:
        return [share]
    if not why and f"{stars:.2f}" == f"{hidden['average'] or 0:.2f}":
        return ["Their weights hardly change that.", share]
    return [f"With their weights they make {stars:.2f} stars{why}.", share]


def _because(ledger: Ledger, causes: list[dict[str, Any]]) -> str:
    """Names the two largest changes that can be seen."""
    steps = [ledger.hidden["average"] or 0.0, *(each["after"] for each in causes)]
    shown = np.diff([round(each, 2) for each in steps])  # so that the figures add up
    changes = np.diff(steps) * (shown != 0)
    least = _LEAST_CHANGE * (ledger.rules.high - ledger.rules.low)
    largest = [at for at in np.argsort(-abs(changes), kind="stable") if abs(changes[at]) >= least]
    named = [f"{causes[at]['cause']} ({shown[at]:+.2f})" for at in largest[:2]]
    return f", {'mostly ' * (len(largest) > 2)}because of {' and '.join(named)}" if named else ""
