"""HIPER's demo: how each public score follows the hidden one through a single bad rating."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from repstream.lab.experiments.rig import (
    ASIDE,
    OURS,
    PAPER,
    START_US,
    Deal,
    Finding,
    Result,
    fed,
)
from repstream.native.compiled import Floats
from repstream.scores.sources import HIPER
from repstream.times import DAY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAYS, _BAD_DAY, _SELLERS = 58, 28, 400
_RATED = [day for day in range(_DAYS) if day % 7 < 2]
_SETTINGS = {"scale": "-1..1", "hidden": "weighted_rolling", "memory": 5}


def demo(rng: Generator) -> Result:
    secret, expected = rng.bytes(16).hex(), _expected()
    paths = {rule: _public_paths(rule, secret) for rule in expected}
    fell = np.diff(paths["iterative"], axis=0)[_BAD_DAY - 1 :] < 0
    delays = fell.argmax(axis=0)[fell.any(axis=0)]

    def draw(figure: "Figure") -> None:
        for axes, rule in zip(figure.subplots(1, 3), paths, strict=True):
            axes.plot(paths[rule][:, 0], label="one seller", **ASIDE)
            axes.plot(paths[rule].mean(axis=1), label="ours, on average", **OURS)
            axes.plot(expected[rule], "--", label="paper's formula, expected", **PAPER)
            axes.axvline(_BAD_DAY, linestyle=":", **ASIDE)
            axes.set(title=f"public={rule}", xlabel="day")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    findings = [
        Finding(
            f"final public score, {rule}",
            "plot only",
            float(paths[rule][-1].mean()),
            float(curve[-1]),
        )
        for rule, curve in expected.items()
    ]
    findings.append(
        Finding(
            "share of runs whose dip comes late",
            "a few days later",
            float(np.mean(delays > 0)),
            1 / 7,
        )
    )
    return Result(
        "Hidden and public scores",
        HIPER,
        "A rating each Saturday and Sunday for nine weeks. The ninth is negative, at three times "
        f"the price. The hidden score is weighted_rolling over 5 ratings. {_SELLERS} sellers have "
        "this history, and each has their own draws.",
        findings,
        "The scores agree with the formulas. But the paper plots one run, in which the dip comes "
        "late. In most runs it comes on the very day, which gives the rater away.",
        "The dotted line marks the bad rating.",
        draw,
    )


def _deals(seller: str) -> list[Deal]:
    terms = {day: (-1, 3) if day == _BAD_DAY else (1, 1) for day in _RATED}
    return [
        Deal(f"buyer {day}", seller, value, day + 13 / 24, price)
        for day, (value, price) in terms.items()
    ]


def _public_paths(rule: str, secret: str) -> Floats:
    """By day and seller."""
    deals = (deal for seller in range(_SELLERS) for deal in _deals(str(seller)))
    replay, days = fed(deals, public=rule, secret=secret, **_SETTINGS), []
    for day in range(_DAYS):
        replay.close_through(START_US // DAY + day)
        report = replay.report()
        days.append([each["score"] for each in report.public(report.all_listed())])
    return np.array(days)


def _expected() -> dict[str, Floats]:
    """The paper's formulas with each drawn bit replaced by its chance, apart from the engine."""
    deals = _deals("")
    counts = np.searchsorted(_RATED, np.arange(_DAYS), side="right")
    recent = [deals[max(count - 5, 0) : count] for count in counts]
    chance = np.array(
        [
            np.average([each.value for each in last], weights=[each.price or 0 for each in last])
            for last in recent
        ]
    )
    pace = counts / np.arange(1, _DAYS + 1)
    iterative = [0.0]
    for bit, step in zip(chance, 0.3 * np.tanh(pace), strict=True):
        iterative.append(iterative[-1] + step * (bit - iterative[-1]))
    return {
        "accumulation": np.cumsum(pace * (2 * chance - 1)),
        "mean": np.cumsum(pace * chance) / np.cumsum(pace),
        "iterative": np.array(iterative[1:]),
    }
