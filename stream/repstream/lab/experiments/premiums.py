"""The premium curves of Bhattacharjee and Goel, beside the method `premium`."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from repstream.lab.experiments.rig import OURS, PAPER, Deal, Finding, Result, hidden_scores
from repstream.native.compiled import Floats
from repstream.scores.sources import BALLOT_STUFFING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATINGS = 50


def curves(rng: Generator) -> Result:
    negatives = [1, 2, *range(5, _RATINGS + 1, 5)]
    deals = [
        Deal(f"buyer {at}", str(bad), 1 if at < bad else 5)
        for bad in negatives
        for at in range(_RATINGS)
    ]
    errors, smooth = np.array(negatives) / _RATINGS, np.linspace(0.02, 1, 200)
    ours = {}
    for curve in _printed(errors):
        scores = hidden_scores(deals, scores="premium", premium_curve=curve)
        ours[curve] = [scores[str(bad)]["premium"] for bad in negatives]

    def draw(figure: "Figure") -> None:
        for axes, curve in zip(figure.subplots(1, 3, sharey=True), ours, strict=True):
            axes.plot(smooth, _printed(smooth)[curve], "--", label="paper", **PAPER)
            axes.plot(errors, ours[curve], ".", label="ours", **OURS)
            axes.set(title=f"premium_curve={curve}", xlabel="share of negative ratings")
            axes.legend()

    at = negatives.index(_RATINGS // 10)
    return Result(
        "Premiums that fakes cannot earn back",
        BALLOT_STUFFING,
        f"A trade costs the seller 0.1 and the buyer 0.2. Each seller has {_RATINGS} ratings.",
        [
            Finding(
                f"{curve} premium, a tenth negative",
                "plot only",
                ours[curve][at],
                float(printed[at]),
            )
            for curve, printed in _printed(errors).items()
        ],
        "They agree.",
        "The paper's Figures 1 and 2, redrawn from its formulas. Premiums are shares of cost.",
        draw,
    )


def _printed(errors: Floats) -> dict[str, Floats]:
    """With these fees, both constants of the paper's curves are 0.1, and the bend is at a half."""
    log = -0.1 * np.log(errors)
    safe = np.where(errors < 0.5, 0.1 * np.log(4 * (1 - np.minimum(errors, 0.5))), log)
    return {"log": log, "linear": 0.1 * (1 - errors), "safe": safe}
