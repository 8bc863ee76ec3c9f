"""Turns the findings into tables, each with the words needed to read it."""

from typing import Any

import numpy as np

from repstream.lab.evaluation.attack_tables import attack_tables
from repstream.lab.evaluation.foresight import CONDEMNED_FROM
from repstream.lab.evaluation.secrecy import SUSPECTS
from repstream.lab.evaluation.statistics import column_means
from repstream.lab.evaluation.study import Findings
from repstream.lab.evaluation.table import Table, cell, rows_of
from repstream.lab.scenarios.casting import SCENARIOS
from repstream.native.compiled import Floats

SCAM_SHOWS_AT = 0.2


def tables(findings: Findings) -> list[Table]:
    makers = _fakes, _ranking, _scams, _foresight, _conduct, _honest, _public
    made = [*attack_tables(findings), *(make(findings) for make in makers)]
    return [table for table in made if table.figures()]


def mean_fall(findings: Findings, name: str) -> Floats:
    """By day and method."""
    return column_means(np.concatenate(findings.falls[name]))


def _fakes(findings: Findings) -> Table:
    columns = {
        name: np.fmax(np.abs(good), np.abs(poor))
        for name, (good, poor) in _changes(findings, "fakes").items()
    }
    meaning = (
        "The mean change of the attacked sellers' scores on 0..1: the larger of bad-mouthing good "
        "sellers and stuffing poor ones. Lower is better."
    )
    return _table(findings, "shift", "Shift under fake ratings", meaning, columns)


def _ranking(findings: Findings) -> Table:
    columns = {
        name or "undisturbed": column_means(np.stack(seeds))
        for name, seeds in findings.rankings.items()
    }
    meaning = "Spearman's correlation of the final scores with true quality. Higher is better."
    return Table(
        "ranking", "Rank correlation", meaning, True, rows_of(findings.plan.methods, columns)
    )


def _scams(findings: Findings) -> Table:
    columns, days = {}, 0
    for name in findings.falls:
        shows = mean_fall(findings, name) <= -SCAM_SHOWS_AT
        columns[name] = [int(each.argmax()) if each.any() else None for each in shows.T]
        days = len(shows) - 1
    meaning = (
        f"Days until the scammers' mean score has fallen by {SCAM_SHOWS_AT}. Lower is better, and "
        f"no figure means that it had not within {days} days."
    )
    return _table(findings, "scam_days", "Days to show an exit scam", meaning, columns)


def _foresight(findings: Findings) -> Table:
    found = findings.foresight
    assert found is not None
    columns = {"auc": found.auc}
    meaning = (
        "The chance that a negative rating met a lower score, at the previous tick's close, than "
        f"another rating did; 0.5 is a coin toss. From {'a sample of ' if found.sampled else ''}"
        f"{found.ratings:,} ratings, of which {found.negatives:,} are negative."
    )
    if found.condemned:
        columns["highest-all-negative"] = found.highest_condemned
        meaning += (
            f" Beside it, the highest final score among the {found.condemned:,} sellers with "
            f"{CONDEMNED_FROM} or more ratings, all negative."
        )
    return _table(findings, "foresight", "AUC for the next negative rating", meaning, columns)


def _conduct(findings: Findings) -> Table:
    columns = {name: np.fmin(*both) for name, both in _changes(findings, "conduct").items()}
    meaning = (
        "The mean change of these sellers' scores. A fraud or a failed buyer should cost, and a "
        "favour or a new account should gain little. Lower is better."
    )
    return _table(findings, "conduct", "Sellers who misbehave", meaning, columns)


def _honest(findings: Findings) -> Table:
    columns = {name: np.fmin(*both) for name, both in _changes(findings, "honest").items()}
    meaning = (
        "The mean change of score, for good or for poor sellers, whichever fare worse. "
        "Their quality is unchanged, so near 0 is best."
    )
    return _table(findings, "honest", "Honest cases", meaning, columns)


def _public(findings: Findings) -> Table:
    rows: dict[str, dict[str, Any]] = {}
    for measure in ("gap", "guess_who", "guess_when"):
        for found in findings.secrecy:
            row = rows.setdefault(found.rule, {"method": found.rule})
            row[f"{measure.removeprefix('guess_')}@{found.pace:g}"] = cell(getattr(found, measure))
    meaning = (
        "At 0.2, 1 and 10 ratings a day. The gap is the mean distance to the hidden score. The "
        "others are how often a seller who knows all else picks out one complaint: who, of "
        f"{SUSPECTS} buyers known to have rated a day apart; or when, in {SUSPECTS} days, it came. "
        f"Chance is {1 / SUSPECTS:.2f}, and lower is better. follow tracks earned, and shows the "
        "seller stars too. The others track guarded."
    )
    return Table("public", "Public scores", meaning, True, list(rows.values()))


def _changes(findings: Findings, kind: str) -> dict[str, tuple[Floats, Floats]]:
    """The mean change for good sellers, and for poor ones."""
    means = {}
    for name in findings.plan.scenarios:
        if SCENARIOS[name].kind == kind and (seeds := findings.changes.get(name)):
            changes, good = (np.concatenate(each) for each in zip(*seeds, strict=True))
            means[name] = column_means(changes[good]), column_means(changes[~good])
    return means


def _table(
    findings: Findings, name: str, title: str, meaning: str, columns: dict[str, Any]
) -> Table:
    return Table(name, title, meaning, findings.simulated, rows_of(findings.plan.methods, columns))
