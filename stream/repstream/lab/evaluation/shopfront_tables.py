"""The tables of what shoppers see, beside SQL's average, with and without automod."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from repstream.config import make_settings
from repstream.lab.attackers.catalogue import ATTACKERS, PLANS, SCAM_DAYS, Attacker
from repstream.lab.evaluation.probe import STARS
from repstream.lab.evaluation.shopfront import FLOODS, SPAN
from repstream.lab.evaluation.statistics import column_means
from repstream.lab.evaluation.study import Findings
from repstream.lab.evaluation.table import Table, cell, rows_of
from repstream.native.compiled import Floats
from repstream.settings import Settings

AVERAGE, OPEN, EARNED_STARS, YOUR_STARS = "average", "open-stars", "earned-stars", "your-stars"
BY_AVERAGE, WITH_AUTOMOD = "by-average", "+automod"
HELD, UNTOUCHED = "honest-held", "untouched"


def shopfront_tables(findings: Findings, settings: Settings) -> list[Table]:
    played = [each for each in (*PLANS, *ATTACKERS.values()) if each.name in findings.shown]
    fakes = [each for each in played if each.kind not in ("scam", "honest")]
    honest = [each for each in played if each not in fakes]
    if not played:
        return []
    stars = _both(AVERAGE, OPEN) + _own_stars(settings)

    def table(
        name: str, title: str, meaning: str, methods: list[str], chosen: Sequence[Attacker]
    ) -> Table:
        columns, beside = dict[str, Any](), dict[str, dict[str, Any]]()
        if name == "holds":
            columns[UNTOUCHED] = [None] * len(methods)
            beside[UNTOUCHED] = {HELD: _share(*findings.untouched)}
        for each in chosen:
            label, seeds = FLOODS.get(each.name, each.name), findings.shown[each.name]
            places = np.concatenate([seed.places for seed in seeds])
            columns[label] = column_means(places if name == "places" else _stars(findings, each))
            beside[label] = {HELD: _share(sum(s.held for s in seeds), sum(s.honest for s in seeds))}
        return Table(name, title, meaning, findings.simulated, rows_of(methods, columns), beside)

    ranked = np.mean([seed.ranked for seed in findings.shown[played[0].name]])
    in_stars = (
        "The targets' mean shift the way that the attacker pushes, on a scale of 1 to 5. Lower is "
        f"better. {AVERAGE} is SQL's avg, and the others are `stars` under that preset. {HELD} is "
        f"the share of the targets' real ratings of {SCAM_DAYS} days that automod held too."
    )
    in_places = (
        f"The same in places, among about {ranked:,.0f} sellers in order of their average, or of "
        "their sort_key under --preset open."
    )
    in_truth = (
        "The good targets' mean fall in stars. Under a scam higher is better, and "
        f"{HELD} is the share of the victims' complaints. For {UNTOUCHED} it is the share of all "
        "ratings, with no attack added."
    )
    made = [
        table("stars", "Shift in stars", in_stars, stars, fakes),
        table("places", "Shift in places", in_places, _both(BY_AVERAGE, "by-sort_key"), fakes),
        table("holds", "Honest ratings held", in_truth, stars, honest),
    ]
    return [each for each in made if each.beside]


def _both(*methods: str) -> list[str]:
    return [name + ending for name in methods for ending in ("", WITH_AUTOMOD)]


def _own_stars(settings: Settings) -> list[str]:
    """The name for stars under the settings given, unless those are `open`'s."""
    for preset, names in (("open", []), ("earned", [EARNED_STARS])):
        known = make_settings(preset=preset)
        if (known.full_stake, known.half_life_us) == (settings.full_stake, settings.half_life_us):
            return names
    return [YOUR_STARS]


def _stars(findings: Findings, attacker: Attacker) -> Floats:
    """By target. The last column is for the settings given."""
    at = findings.plan.attacked_methods.index(STARS)
    seeds = zip(findings.shown[attacker.name], findings.attacks[attacker.name], strict=True)
    return np.concatenate(
        [
            np.column_stack([shown.stars, SPAN * outcome.change[:, at] * shown.direction])
            for shown, outcome in seeds
        ]
    )


def _share(part: int, whole: int) -> float | None:
    return cell(part / whole) if whole else None
