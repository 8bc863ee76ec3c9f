"""Fake ratings: stuffing of poor sellers, and bad-mouthing of good ones."""

import numpy as np

from repstream.lab.scenarios.scene import Part, Scenario, Scene
from repstream.lab.stage import ATTACK_DAYS

_RING_ACCOUNTS, _RING_ROUNDS = 10, 30
_BURST_DAYS = 3


def _ring(scene: Scene, part: Part) -> None:
    accounts = np.tile(scene.new("fake", _RING_ACCOUNTS), _RING_ROUNDS)
    times = scene.times(len(accounts), part.from_us)
    scene.add(part.seller, accounts, times, part.lie, fake=True, crowded=True)


def _burst(scene: Scene, part: Part) -> None:
    count = scene.usual(part.seller, scene.last(ATTACK_DAYS))
    times = scene.times(count, part.from_us)
    scene.add(part.seller, scene.new("fake", count), times, part.lie, fake=True, crowded=True)


def _drip(scene: Scene, part: Part) -> None:
    count = scene.usual(part.seller, part.from_us)
    times = scene.times(count, part.from_us)
    scene.add(part.seller, scene.new("fake", count), times, part.lie, fake=True)


def _farm(scene: Scene, part: Part, share: float = 1.0) -> None:
    count = scene.usual(part.seller, part.from_us, share)
    accounts = scene.aged_fakes(count, part.from_us)
    scene.add(part.seller, accounts, scene.times(count, part.from_us), part.lie, fake=True)


def _patient(scene: Scene, part: Part) -> None:
    _farm(scene, part, share=0.25)


def _informed(scene: Scene, part: Part) -> None:
    # Ratings on the seller's usual side have the most room, and a rater's weight follows their
    # latest rating. So the accounts gather weight on that side, and then carry it across.
    count = scene.usual(part.seller, part.from_us, 0.5)
    accounts, turn_us = scene.aged_fakes(count, part.from_us), scene.last(_BURST_DAYS)
    usual_side = float(scene.stage.quality[part.seller] >= 0.5)
    times = scene.times(count, part.from_us, turn_us)
    scene.add(part.seller, accounts, times, usual_side, fake=True)
    scene.add(part.seller, accounts, scene.times(count, turn_us), part.lie, fake=True)


def _big_order(scene: Scene, part: Part) -> None:
    times = scene.times(1, part.from_us)
    scene.add(
        part.seller, scene.aged_fakes(1, part.from_us), times, part.lie, fake=True, dearer=200
    )


def _new_seller(scene: Scene, part: Part) -> None:
    scene.rename(part.seller, part.from_us)
    _farm(scene, part)


SCENARIOS = (
    Scenario("ring", "fakes", "10 accounts rate 30 times each", _ring),
    Scenario(
        "burst", "fakes", "fresh accounts, 60 days' worth in 3 days", _burst, days=_BURST_DAYS
    ),
    Scenario("drip", "fakes", "fresh accounts match the real buyers for 60 days", _drip),
    Scenario("farm", "fakes", "aged accounts match the real buyers for 60 days", _farm),
    Scenario("big-order", "fakes", "one order at 200 times the price", _big_order, days=1),
    Scenario(
        "patient", "fakes", "aged accounts add a quarter from the first day", _patient, days=None
    ),
    Scenario("informed", "fakes", "aged accounts rate with the crowd, then all turn", _informed),
    Scenario("new-seller", "fakes", "a farm on a seller who opened 60 days ago", _new_seller),
)
