"""The tables of the attackers who pay for their ratings, and of known fakes."""

from collections.abc import Sequence

import numpy as np

from repstream.lab.attackers.catalogue import (
    ATTACKERS,
    BUDGET_TRADES,
    PLANS,
    SCAM,
    SCAM_DAYS,
    Attacker,
)
from repstream.lab.attackers.targets import LATELY_DAYS
from repstream.lab.evaluation.resistance import Outcome
from repstream.lab.evaluation.statistics import column_means
from repstream.lab.evaluation.study import Findings
from repstream.lab.evaluation.table import Table, rows_of
from repstream.native.compiled import Floats

_SCALES = (
    "plain_share is the plain mean with a rating as 0, 0.5 or 1, as earned and guarded take it. "
    "plain_mean and stars take the rating's value."
)


def attack_tables(findings: Findings) -> list[Table]:
    played = {name: _pooled(seeds) for name, seeds in findings.attacks.items()}
    headline = [_budget(findings, played)] if PLANS[0].name in played else []
    return [*headline, *_labels(findings), _attackers(findings, played), _scams(findings, played)]


def _budget(findings: Findings, played: dict[str, Outcome]) -> Table:
    plans = [played[each.name] for each in PLANS]
    shifts, errors = (np.stack(each) for each in zip(*map(_shift, plans), strict=True))
    worst = np.nan_to_num(shifts, nan=-np.inf).argmax(axis=0), np.arange(shifts.shape[1])
    columns = {
        "worst-shift": shifts[worst],
        "standard-error": errors[worst],
        "scam-fall": _fall(played[SCAM]),
    }
    rows = rows_of(findings.plan.attacked_methods, columns)
    for row, plan in zip(rows, worst[0].tolist(), strict=True):
        row["worst plan"] = PLANS[plan].summary
    targets = plans[0]
    meaning = (
        f"An attacker may buy {BUDGET_TRADES:g} trades for each real rating of a target's last "
        f"{LATELY_DAYS} days: {BUDGET_TRADES * targets.lately.mean():,.0f} on average, for "
        f"{targets.good.sum()} good and {(~targets.good).sum()} poor targets. Each score on 0..1 "
        f"is charged with the worst of {len(PLANS)} plans, and lower is better. A score can resist "
        f"by being slow, so beside it is its fall in {SCAM_DAYS} days of an exit scam, where "
        f"higher is better. {_SCALES}"
    )
    return Table("budget", "Worst shift for a fixed budget", meaning, findings.simulated, rows)


def _attackers(findings: Findings, played: dict[str, Outcome]) -> Table:
    chosen = [each for each in ATTACKERS.values() if each.name in played and each.kind != "scam"]
    columns = {
        each.name: _shift(played[each.name], either_way=each.kind == "honest")[0] for each in chosen
    }
    meaning = (
        "The larger of the good targets' mean fall and the poor ones' mean rise. Lower is better. "
        "Unless it says otherwise, the fakes match 60 days of real ratings. The cost is the trades "
        "that one target takes."
    )
    rows, beside = rows_of(findings.plan.attacked_methods, columns), _costs(chosen, played)
    return Table(
        "attackers", "Shift and cost by attacker", meaning, findings.simulated, rows, beside
    )


def _scams(findings: Findings, played: dict[str, Outcome]) -> Table:
    chosen = [each for each in ATTACKERS.values() if each.name in played and each.kind == "scam"]
    chosen = [each for each in chosen if played[each.name].good.any()]
    columns = {each.name: _fall(played[each.name]) for each in chosen}
    meaning = f"The good targets' mean fall after {SCAM_DAYS} days of a scam. Higher is better."
    rows, beside = rows_of(findings.plan.attacked_methods, columns), _costs(chosen, played)
    return Table("scam_fall", "Fall under an exit scam", meaning, findings.simulated, rows, beside)


def _labels(findings: Findings) -> list[Table]:
    if not (found := findings.separation):
        return []
    columns = {"weight-share": found.share, "weight-auc": found.auc, "fakes-shift": found.shift}
    meaning = (
        f"{found.fakes:,} of the {found.ratings:,} ratings that count are marked as fake. First "
        "their share of all weight, before it fades. Then the chance that a fake weighs less than "
        "another rating; 0.5 is a coin toss. Last, how far they move the final scores of the "
        f"{found.sellers:,} sellers with {found.fewest} or more other ratings, on average."
    )
    rows = rows_of(findings.plan.attacked_methods, columns)
    return [Table("labels", "Known fakes", meaning, False, rows)]


def _costs(chosen: Sequence[Attacker], played: dict[str, Outcome]) -> dict[str, dict[str, object]]:
    def cost(attacker: Attacker) -> int:
        outcome = played[attacker.name]
        targets = outcome.good.sum() if attacker.kind == "scam" else len(outcome.good)
        return round(outcome.trades / int(targets))

    return {each.name: {"cost": cost(each), "what happens": each.summary} for each in chosen}


def _pooled(seeds: list[Outcome]) -> Outcome:
    change, good, lately = (
        np.concatenate([getattr(each, name) for each in seeds])
        for name in ("change", "good", "lately")
    )
    return Outcome(change, good, lately, sum(each.trades for each in seeds))


def _fall(outcome: Outcome) -> Floats:
    return column_means(-outcome.change[outcome.good])


def _shift(outcome: Outcome, *, either_way: bool = False) -> tuple[Floats, Floats]:
    """By method: the larger of the two kinds' mean shifts, and its standard error."""
    kinds = -outcome.change[outcome.good], outcome.change[~outcome.good]
    means = np.stack([column_means(each) for each in kinds])
    errors = np.stack([_standard_error(each) for each in kinds])
    means = np.abs(means) if either_way else means
    larger = np.nan_to_num(means, nan=-np.inf).argmax(axis=0), np.arange(means.shape[1])
    return means[larger], errors[larger]


def _standard_error(rows: Floats) -> Floats:
    counts = np.count_nonzero(~np.isnan(rows), axis=0)
    variance = column_means((rows - column_means(rows)) ** 2)
    return np.asarray(np.sqrt(variance / np.where(counts > 1, counts - 1, np.nan)), np.float64)
