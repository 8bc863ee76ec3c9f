"""Runs the experiments, and lays their results out as a page."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from repstream.lab.experiments import dellarocas, hiper, premiums, zacharia
from repstream.lab.experiments.rig import Result
from repstream.lab.page import Page

EXPERIMENTS: dict[str, Callable[[np.random.Generator], Result]] = {
    "stuffing": dellarocas.stuffing,
    "flooding": dellarocas.flooding,
    "frequency_filter": dellarocas.frequency_filter,
    "both_filters": dellarocas.both_filters,
    "hiper": hiper.demo,
    "premiums": premiums.curves,
    "bootstrap": zacharia.bootstrap,
    "abuse": zacharia.abuse,
    "collusion": zacharia.collusion,
}


def run_experiment(name: str, seed: int) -> Result:
    return EXPERIMENTS[name](np.random.default_rng([seed, *name.encode()]))


def rows_of(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "measure": each.measure,
            "paper": each.paper or None,
            "formula": each.formula,
            "ours": each.ours,
        }
        for each in result.findings
    ]


def page_of(results: Mapping[str, Result], seed: int) -> Page:
    page = Page("The papers' experiments, rerun")
    page.text(
        f"Blue is repstream's own scoring code, with seed {seed}. Orange is the paper: its "
        "reported numbers, or curves redrawn from its formulas. In the tables, “formula” is what "
        "the paper's own mathematics gives."
    )
    for result in results.values():
        page.heading(result.title)
        page.text(f"{result.source}. {result.setup}")
        page.table([_without_blanks(row) for row in rows_of(result)])
        page.text(result.verdict)
        with page.plot(result.caption, height=3.2) as figure:
            result.draw(figure)
    return page


def _without_blanks(row: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in row.items() if value is not None}
