"""Buyers all over the marketplace who bend every rating, by Yu and Singh's four models."""

from dataclasses import replace
from functools import partial

import numpy as np

from repstream.lab.scenarios.scene import Part, Scenario, Scene
from repstream.lab.trades import Trades, draw_for
from repstream.scores.deception import DECEPTIONS

_LIARS = 0.2
_STRENGTH = 0.4
_HABITS = {
    "honest": "tells the truth: the control",
    "complementary": "says the opposite",
    "positive": "exaggerates upward",
    "negative": "exaggerates downward",
}


def _lie(model: str, scene: Scene, part: Part) -> None:
    salt = scene.salt()

    def change(trades: Trades) -> Trades:
        lies = DECEPTIONS[model](trades.value, _STRENGTH)
        liar = draw_for(trades.buyer, salt) < _LIARS
        return replace(trades, value=np.where(liar, lies, trades.value))

    scene.changes.append(change)


SCENARIOS = tuple(
    Scenario(
        f"liars-{model}", "liars", f"one buyer in five {habit}", partial(_lie, model), "all", None
    )
    for model, habit in _HABITS.items()
)
