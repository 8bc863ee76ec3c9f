"""The evaluation's page: each table, with a plot."""

from typing import Any

import numpy as np

from repstream.lab.evaluation.probe import DEFAULT, EARNED, PLAIN_MEAN, PLAIN_SHARE
from repstream.lab.evaluation.secrecy import PACES, SUSPECTS
from repstream.lab.evaluation.shopfront_tables import AVERAGE, BY_AVERAGE
from repstream.lab.evaluation.study import QUICK, Findings
from repstream.lab.evaluation.table import Table
from repstream.lab.evaluation.tables import SCAM_SHOWS_AT, mean_fall
from repstream.lab.page import Page
from repstream.lab.scenarios.casting import SCENARIOS
from repstream.times import format_time

_COLOURS = {EARNED: "#1d8a5a", DEFAULT: "#1f66b3", PLAIN_MEAN: "#d9771a", PLAIN_SHARE: "#e8b27d"}
_COLOURS |= {AVERAGE: _COLOURS[PLAIN_MEAN], BY_AVERAGE: _COLOURS[PLAIN_MEAN]}
_MARKED = (EARNED, DEFAULT, PLAIN_MEAN, "follow", "step")
_OTHERS = "#aab2bd"
_WIDTH = 11.0
_PANELS_ACROSS = 4


def setting_words(findings: Findings) -> str:
    """What the figures rest on."""
    plan, market = findings.plan, findings.plan.size.market
    seeds = ", ".join(map(str, plan.seeds))
    words = (
        f"Simulated figures come from a year of {market.sellers:,} sellers, {market.buyers:,} "
        f"buyers and {market.ratings:,} ratings, under seed{'s' * (len(plan.seeds) > 1)} "
        f"{seeds}. Each scenario takes up to {plan.size.targets} good "
        "sellers and as many poor ones."
    )
    if not (findings.simulated or plan.scenarios):
        words = f"Targets and attacks are drawn under seed{'s' * (len(plan.seeds) > 1)} {seeds}."
    if findings.attacked_until_us and plan.scenarios:
        words += (
            f" On your log, scenarios end on {format_time(findings.attacked_until_us - 1)[:10]}, "
            "the last day that it ran at over half its peak rate."
        )
    if left_out := findings.left_out():
        words += f" No active seller was fit for: {', '.join(left_out)}."
    return words + (" This quick run is too small to choose by." if plan.size == QUICK else "")


def title_of(table: Table) -> str:
    return f"{table.title} ({'simulated' if table.simulated else 'your log'})"


def page_of(findings: Findings, tables: list[Table], verdict: list[str]) -> Page:
    page = Page("How the scores compare")
    page.heading(verdict[0])
    for paragraph in verdict[1:]:
        page.text(paragraph)
    page.heading("What it rests on")
    page.text(setting_words(findings))
    page.text(f"In the plots {EARNED} is green, {DEFAULT} is blue, and plain means are orange.")
    for table in tables:
        page.heading(title_of(table))
        page.text(table.meaning)
        {"scam_days": _falls, "public": _trade_off}.get(table.name, _bars)(page, findings, table)
        rows = table.shown()
        page.table(rows, marked=[at for at, row in enumerate(rows) if row.get("method") in _MARKED])
    if played := [SCENARIOS[name] for name in findings.plan.scenarios]:
        page.heading("The scenarios")
        page.table([{"name": each.name, "what happens": each.summary} for each in played])
    return page


def _bars(page: Page, findings: Findings, table: Table) -> None:
    methods = [row["method"] for row in table.rows]
    measures = [name for name in table.measures if name != "standard-error"]
    down = -(-len(measures) // _PANELS_ACROSS)
    across = -(-len(measures) // down)
    width, height = min(_WIDTH, 2.0 + 3.0 * across), down * (0.7 + 0.17 * len(methods))
    with page.plot(f"{table.title}, by method.", width, height) as figure:
        panels = figure.subplots(down, across, sharey=True, sharex=True, squeeze=False).ravel()
        for axes, measure in zip(panels, measures, strict=False):
            values = np.array([row[measure] for row in table.rows], np.float64)
            axes.barh(methods, values, color=[_COLOURS.get(name, _OTHERS) for name in methods])
            axes.axvline(0.5 if measure.endswith("auc") else 0.0, color="black", linewidth=0.6)
            axes.set_title(measure)
            axes.tick_params(labelbottom=True)
        panels[0].set_ylim(len(methods) - 0.4, -0.6)
        for axes in panels[len(measures) :]:
            axes.remove()


def _falls(page: Page, findings: Findings, table: Table) -> None:
    caption = "The scammers' mean change of score. Grey lines are the other methods."
    with page.plot(caption, min(_WIDTH, 5.0 * len(findings.falls)), 3.4) as figure:
        panels = figure.subplots(1, len(findings.falls), sharey=True, squeeze=False).ravel()
        for axes, name in zip(panels, findings.falls, strict=True):
            for method, fall in zip(
                findings.plan.methods, mean_fall(findings, name).T, strict=True
            ):
                style: dict[str, Any] = {"color": _OTHERS, "linewidth": 0.7}
                if method in _COLOURS:
                    style = {
                        "color": _COLOURS[method],
                        "linewidth": 2,
                        "label": method,
                        "zorder": 3,
                    }
                axes.plot(fall, **style)
            axes.axhline(-SCAM_SHOWS_AT, color="black", linewidth=0.6, linestyle="--")
            axes.set(title=name, xlabel="days since the scam began")
        panels[0].set_ylabel("change of score")
        panels[0].legend(loc="lower left")


def _trade_off(page: Page, findings: Findings, table: Table) -> None:
    caption = (
        "Nearer the lower left is better. Filled marks are the guess of who, and hollow ones of "
        "when. The dashed line is chance. Accumulation is not on 0..1, and has no gap."
    )
    with page.plot(caption, _WIDTH, 3.2) as figure:
        panels = figure.subplots(1, len(PACES), sharey=True, sharex=True)
        for axes, pace in zip(panels, PACES, strict=True):
            shown = [each for each in findings.secrecy if each.pace == pace and each.gap >= 0]
            for number, found in enumerate(shown):
                style = {"color": f"C{number}", "marker": "osD^vP"[number], "linestyle": ""}
                axes.plot(found.gap, found.guess_who, label=found.rule, **style)
                axes.plot(found.gap, found.guess_when, fillstyle="none", markersize=10, **style)
            axes.axhline(1 / SUSPECTS, color="black", linewidth=0.6, linestyle="--")
            axes.set(title=f"{pace:g} a day", xlabel="gap to the hidden score", ylim=(0, 1.06))
        panels[0].set_ylabel("share of right guesses")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
