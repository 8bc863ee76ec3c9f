"""What stuffing and flooding do to the mean and the median, and what the filters leave of it."""

from collections.abc import Iterable, Iterator
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from repstream.lab.experiments.rig import OURS, PAPER, Deal, Finding, Result, hidden_scores
from repstream.scores import bias, rolling
from repstream.scores.sources import DELLAROCAS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAIR_MEAN, _TOP = 4.0, 9.0
_PRINTED_SHARES = (0.09, 0.18, 0.27, 0.36, 0.45)
_PRINTED_BIAS = {"mean": (0.45, 0.90, 1.35, 1.80, 2.25), "median": (0.13, 0.28, 0.49, 0.79, 1.38)}


def stuffing(rng: Generator) -> Result:
    runs, fakes = range(30), range(100, 600, 100)
    deals = (
        deal
        for count in fakes
        for run in runs
        for deal in _stuffed(f"{count} {run}", rng.normal(_FAIR_MEAN, 1, 1100 - count), count)
    )
    scores = hidden_scores(deals, scale="0..9")
    shifts = {
        name: [
            float(np.mean([scores[f"{count} {run}"][name] for run in runs])) - _FAIR_MEAN
            for count in fakes
        ]
        for name in _PRINTED_BIAS
    }

    def draw(figure: "Figure") -> None:
        for axes, name in zip(figure.subplots(1, 2, sharey=True), shifts, strict=True):
            axes.plot(_PRINTED_SHARES, _PRINTED_BIAS[name], "s--", label="paper", **PAPER)
            axes.plot(np.array(fakes) / 1100, shifts[name], ".-", label="ours", **OURS)
            axes.set(title=f"Bias of the {name}", xlabel="share of fakes", ylabel="points on 0..9")
            axes.legend()

    room = _TOP - _FAIR_MEAN
    return Result(
        "Ballot stuffing",
        DELLAROCAS,
        "Of 1,100 ratings on 0..9, the fair ones are normal around 4 with a deviation of 1, and "
        "the fakes are nines. Each point is the average of 30 sellers.",
        [
            Finding(
                "bias of the mean, 300 fakes",
                "1.35",
                shifts["mean"][2],
                bias.mean_bias(3 / 11, room),
            ),
            Finding(
                "bias of the median, 300 fakes",
                "0.49",
                shifts["median"][2],
                bias.median_bias(3 / 11, 1, room),
            ),
        ],
        "They agree. The paper rounds 3 in 11 to 27% for the mean, but not for the median.",
        "The paper's Figures 2 and 4, beside the engine's mean and median.",
        draw,
    )


def flooding(rng: Generator) -> Result:
    rings, fair = range(1, 21), 5
    deals = [Deal(f"fair {at}", str(ring), 0, day=9) for ring in rings for at in range(fair)]
    deals += [
        Deal(f"ally {at}", str(ring), 1, day)
        for ring in rings
        for at in range(ring)
        for day in range(10)
    ]
    scores = hidden_scores(deals, scale="0..1", window="1d", unfair_share=0)
    shares = [scores[str(ring)]["mean"] for ring in rings]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.plot(
            rings,
            [bias.flooded_share(ring, fair) for ring in rings],
            "--",
            label="paper's formula",
            **PAPER,
        )
        axes.plot(10, 0.67, "s", label="paper's example", **PAPER)
        axes.plot(rings, shares, ".", label="ours", **OURS)
        axes.set(xlabel="colluders", ylabel="their share of the window", xticks=range(0, 21, 5))
        axes.legend()

    return Result(
        "Flooding",
        DELLAROCAS,
        "Colluders rate 1 in every window, beside 5 fair ratings of 0, so the mean is their "
        "share. Only each rater's latest rating counts, and the frequency filter is off.",
        [Finding("share of 10 colluders", "0.67", shares[9], bias.flooded_share(10, fair))],
        "They agree.",
        "A small ring owns the window, however many fair buyers the seller has had.",
        draw,
    )


def frequency_filter(rng: Generator) -> Result:
    fair, colluders = np.linspace(1000, 3000, 900).round(), 100
    paces = np.arange(1000, 3501, 5)
    tally = np.zeros(len(fair) + 1, rolling.TALLY)
    tally["ratings"][1:], tally["raters"] = fair, [colluders] + [1] * len(fair)
    shares = []
    for pace in paces:
        tally["ratings"][0] = pace
        cutoff = rolling.frequency_cutoff(tally, rolling.SHARE_UNIT // 10)
        kept = tally["ratings"] * tally["raters"] * (tally["ratings"] <= cutoff)
        shares.append(float(kept[0] / kept.sum()))

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        least, most = bias.filtered_share_bounds(0.1)
        axes.axhspan(least, most, alpha=0.15, label="paper's bounds on the worst case", **PAPER)
        axes.plot(paces / 1000, shares, label="ours", **OURS)
        axes.set(xlabel="how often colluders rate", ylabel="their share of ratings kept")
        axes.legend(loc="lower center")

    return Result(
        "The frequency filter",
        DELLAROCAS,
        "900 fair buyers rate with frequencies spread evenly from 1 to 3, and 100 colluders "
        "choose theirs. The engine's cutoff drops the most frequent tenth of the raters.",
        [
            Finding(
                "largest share of fakes left",
                "at most 0.2",
                max(shares),
                bias.filtered_share(0.1, 1, 3),
            )
        ],
        "They agree. Colluders do best exactly at the cutoff.",
        "The share of fakes behind the filter. Faster than every fair buyer, colluders vanish.",
        draw,
    )


def both_filters(rng: Generator) -> Result:
    spreads, limit = np.arange(1, 13) / 10, 0.05 * _TOP
    shifts = {}
    for unfair in (0.15, 0.2):
        fakes = round(2000 * bias.filtered_share_bounds(unfair)[1])
        normal = np.array(
            [NormalDist().inv_cdf((at + 0.5) / (2000 - fakes)) for at in range(2000 - fakes)]
        )
        deals = (
            deal
            for spread in spreads
            for deal in _stuffed(str(spread), _FAIR_MEAN + spread * normal, fakes)
        )
        scores = hidden_scores(deals, scale="0..9")
        shifts[unfair] = [scores[str(spread)]["median"] - _FAIR_MEAN for spread in spreads]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.axhspan(0, limit, alpha=0.15, label="paper: under 5% of the range", **PAPER)
        for (unfair, curve), style in zip(shifts.items(), (".-", ".:"), strict=True):
            axes.plot(spreads, curve, style, label=f"ours, {unfair:.0%} of raters unfair", **OURS)
        axes.set(xlabel="deviation of fair ratings", ylabel="bias of the median, on 0..9")
        axes.legend()

    return Result(
        "Both filters",
        DELLAROCAS,
        "The worst case: the frequency filter leaves twice the unfair share of raters as fakes. "
        "The fair ratings are evenly spaced quantiles of a normal distribution.",
        [
            Finding(
                f"widest deviation with bias under 5%, {unfair:.0%} unfair",
                "no limit stated",
                float(np.interp(limit, curve, spreads)),
                limit / bias.median_bias(2 * unfair, 1, _TOP),
            )
            for unfair, curve in shifts.items()
        ],
        "The paper's promise holds only where fair ratings lie close together.",
        "The engine's median against the paper's promise.",
        draw,
    )


def _stuffed(seller: str, fair: Iterable[float], fakes: int) -> Iterator[Deal]:
    values = [min(max(value, 0.0), _TOP) for value in fair] + [_TOP] * fakes
    return (Deal(f"buyer {at}", seller, value) for at, value in enumerate(values))
