"""Takes the score in use apart, rating by rating. For the operator's eyes only."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from repstream.engine.counting.verdicts import COUNTS, LEFT_OUT
from repstream.engine.queries.ledger import Entry, Ledger
from repstream.insight import causes, papers
from repstream.insight.earned_weights import weigh_earned
from repstream.insight.weights import last_day, weigh
from repstream.native.compiled import Array, Bools, Floats
from repstream.scores import earned, guarded
from repstream.scores.guarded import PRIOR, PRIOR_WEIGHT
from repstream.times import format_time

MOST_DROPPED = 100  # of the raters whom the cutoff drops, those that are named
_FACTORS = ("standing", "repeat", "surge", "fading")
_EARNED_FACTORS = ("trust", "repeat", "stake", "room", "fading")


def explain(
    ledger: Ledger, *, without: Sequence[str] = (), start: int = 0, count: int = 100
) -> dict[str, Any]:
    """Lists `count` ratings, newest first, after the first `start`.

    docs/warnings.md has the fields. Guarded's weights are there whichever score is in use.
    """
    whole, follows = _Explanation(ledger, start, count), ledger.settings.hidden
    factors = whole.add_guarded()
    whole.found["without"] = _without(ledger, without) if without else None
    if ledger.rules.earned:
        earned_factors = whole.add_earned()
        factors = earned_factors if follows == "earned" else factors
    if follows in ("mean", "median"):
        factors = whole.add_window()
    elif follows == "sporas":
        factors = whole.add_sporas()
    return whole.found | causes.why(ledger, factors, whole.found)


class _Explanation:
    """Each part adds to `found`, and gives its factors: for each rule, a column of ratings."""

    def __init__(self, ledger: Ledger, start: int, count: int) -> None:
        self._ledger, self._history, total = ledger, ledger.history, len(ledger.verdicts)
        page = np.arange(total)[::-1][start : start + count]
        self._shown = np.searchsorted(ledger.counted, page[ledger.verdicts[page] == COUNTS])
        self._rows = [_row(entry) for entry in ledger.entries_at(page)]
        self._counted = [row for row in self._rows if not row["left_out"]]
        others = ledger.other_items
        for at in np.flatnonzero(others[page]).tolist():
            self._rows[at]["left_out"] = "other_item"
        counts = np.bincount(ledger.verdicts[~others], minlength=len(LEFT_OUT)).tolist()
        reasons = zip((*LEFT_OUT, "other_item"), (*counts, int(others.sum())), strict=True)
        self.found: dict[str, Any] = {
            "seller": ledger.seller,
            "as_of": ledger.hidden["as_of"],
            "follows": ledger.settings.hidden,
            "hidden": {k: v for k, v in ledger.hidden.items() if k not in ("seller", "as_of")},
            "weight": None,
            "prior": None,
            "total": total,
            "left_out": {why: n for why, n in reasons if why and n},
            "start": start,
            "ratings": self._rows,
        }

    def add_guarded(self) -> dict[str, Array]:
        ledger, weights = self._ledger, weigh(self._ledger)
        factors = {name: getattr(weights, name) for name in _FACTORS}
        fold = weights.fold[0]
        idle_days = last_day(self._history) - int(fold["day"])
        score = guarded.score(float(fold["day_weight"]), float(fold["day_satisfied"]), idle_days)
        weight, satisfied = weights.weight, weights.side[weights.latest] / 2
        adds = weight * satisfied / score[1]
        self.found |= self._sums(score, weight, adds)
        for name, column in (factors | {"weight": weight}).items():
            self._add_column(name, column[self._shown].tolist())
        latest = ledger.entries_at(ledger.counted[weights.latest[self._shown]])
        self._add_column("speaks_with", [entry.id for entry in latest])
        self._add_column("satisfied", satisfied[self._shown].tolist())
        self._add_column("adds", adds[self._shown].tolist())
        return factors | {"speaks_with": self._history.value[weights.latest]}

    def add_earned(self) -> dict[str, Array]:
        weights, today = weigh_earned(self._ledger), last_day(self._history)
        score = earned.score(weights.fold[0], today, self._ledger.rules.half_life_days)
        factors = {name: getattr(weights, name) for name in _EARNED_FACTORS}
        weight, satisfied = weights.weight, weights.satisfied
        parts = {"weight": weight, "satisfied": satisfied, "adds": weight * satisfied / score[1]}
        self.found["earned"] = self._sums(score, weight, parts["adds"])
        self._add_column("earned", self._records(factors | parts))
        return factors

    def add_window(self) -> dict[str, Array]:
        ledger, window = self._ledger, papers.window_of(self._history, self._ledger.rules)
        counts = window.rater_ratings
        dropped = np.flatnonzero(window.is_last & ~window.kept)
        named = dropped[np.argsort(-counts[dropped], kind="stable")[:MOST_DROPPED]]
        entries = zip(ledger.entries_at(ledger.counted[named]), counts[named].tolist(), strict=True)
        self.found["window"] = {
            "from": format_time(max(window.from_us, 0)),
            "raters": int(window.is_last.sum()),
            "kept": int(window.kept.sum()),
            "cutoff": window.cutoff,
            "floor": ledger.rules.frequency_floor,
            "limit": window.limit,
            "dropped": [{"rater": e.rater, "ratings": n, "value": e.value} for e, n in entries],
            "dropped_count": len(dropped),
        }
        self._add_column("rater_ratings", [n or None for n in counts[self._shown].tolist()])
        return self._keep_only(
            before_window=counts > 0, superseded=window.is_last, cutoff=window.kept
        )

    def add_sporas(self) -> dict[str, Array]:
        history, base = self._history, self._ledger.bases[0][0]
        last, steps = (
            papers.are_last(history.rater),
            np.zeros((len(history), len(papers.STEP_FIELDS))),
        )
        given = history.value[last], history.rater_score[last]
        steps[last] = papers.sporas_steps(*given, self._ledger.rules, base)
        self.found["sporas"] = {"start": float(base["sporas"]), "steps": int(last.sum())}
        records = self._records(dict(zip(papers.STEP_FIELDS, steps.T, strict=True)))
        shown = zip(records, last[self._shown], strict=True)
        self._add_column("sporas", [record if counts else None for record, counts in shown])
        return self._keep_only(superseded=last)

    def _keep_only(self, **rules: Bools) -> dict[str, Array]:
        """Names the first of these rules that each rating fails as why it is left out."""
        kept = np.ones(len(self._history), np.bool_)
        for name, passed in rules.items():
            failed, kept = kept & ~passed, kept & passed
            if failed.any():
                self.found["left_out"][name] = int(failed.sum())
            for at in np.flatnonzero(failed[self._shown]).tolist():
                self._counted[at]["left_out"] = name
        return dict(rules)

    def _add_column(self, name: str, values: list[Any]) -> None:
        """`values` are those of the page's ratings that count. The others get null."""
        for row in self._rows:
            row[name] = None
        for row, value in zip(self._counted, values, strict=True):
            row[name] = value

    def _records(self, columns: dict[str, Floats]) -> list[dict[str, float]]:
        rows = zip(*(column[self._shown].tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _sums(self, score: tuple[float, float], weight: Floats, adds: Floats) -> dict[str, Any]:
        """A score's denominator, its prior, and the ratings that are not on the page."""
        (value, denominator), ratings, shown = score, self._ledger.hidden["ratings"], self._shown
        share = PRIOR_WEIGHT / denominator
        prior = {"weight": PRIOR_WEIGHT, "share": share, "satisfied": PRIOR, "adds": share * PRIOR}
        rest = {"ratings": ratings - len(shown)}
        for name, column, whole in (("weight", weight, denominator), ("adds", adds, value)):
            rest[name] = float(np.delete(column, shown).sum())
            if ratings > len(self._history):  # some have left, and only their sums are known
                rest[name] = whole - prior[name] - float(column[shown].sum())
        return {
            "weight": denominator if ratings else None,
            "prior": prior if ratings else None,
            "rest": rest,
        }


def _row(entry: Entry) -> dict[str, Any]:
    given = {"id": entry.id, "rater": entry.rater, "time": format_time(entry.time_us)}
    return given | {"value": entry.value, "left_out": entry.left_out}


def _without(ledger: Ledger, raters: Sequence[str]) -> dict[str, Any]:
    hidden = ledger.hidden_without(raters)
    removed = ledger.hidden["ratings"] - hidden["ratings"]
    return {"raters": list(raters), "removed": removed, "hidden": hidden}
