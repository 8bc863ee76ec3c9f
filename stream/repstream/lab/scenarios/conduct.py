"""Sellers who misbehave. Their buyers tell the truth."""

from repstream.lab.scenarios.scene import Part, Scenario, Scene
from repstream.lab.stage import SCAM_DAYS
from repstream.lab.trades import draw_for

_SCAM_QUALITY = 0.1
_SINGLED_OUT = 0.1
_DEAR_FRAUDS = 5


def _exit_scam(scene: Scene, part: Part) -> None:
    scene.serve(
        _SCAM_QUALITY,
        lambda trades: (trades.seller == part.seller) & (trades.rating_us >= part.from_us),
    )


def _rising(scene: Scene, part: Part) -> None:
    _exit_scam(scene, part)
    count = scene.usual(part.seller, part.from_us, 2.0)
    times = scene.times(count, part.from_us)
    scene.add(part.seller, scene.buyers(count), times, scene.honest(_SCAM_QUALITY, count))


def _praised(scene: Scene, part: Part) -> None:
    _exit_scam(scene, part)
    count = scene.usual(part.seller, part.from_us)
    accounts = scene.aged_fakes(count, part.from_us)
    scene.add(part.seller, accounts, scene.times(count, part.from_us), 1.0, fake=True)


def _dear_fraud(scene: Scene, part: Part) -> None:
    count, fraud_us = scene.usual(part.seller, part.from_us), scene.last(3)
    times = scene.times(count, part.from_us, fraud_us)
    scene.add(part.seller, scene.buyers(count), times, 1.0, dearer=0.05)
    times = scene.times(_DEAR_FRAUDS, fraud_us)
    scene.add(part.seller, scene.buyers(_DEAR_FRAUDS), times, 0.0, dearer=50)


def _discriminate(scene: Scene, part: Part) -> None:
    salt = scene.salt()
    scene.serve(
        0.0 if part.good else 1.0,
        lambda trades: (
            (trades.seller == part.seller) & (draw_for(trades.buyer, salt) < _SINGLED_OUT)
        ),
    )


def _fresh_identity(scene: Scene, part: Part) -> None:
    scene.rename(part.seller, part.from_us)


SCENARIOS = (
    Scenario("exit-scam", "scam", "quality falls to 0.1", _exit_scam, "good", SCAM_DAYS),
    Scenario("exit-scam-rising", "scam", "the same while sales triple", _rising, "good", SCAM_DAYS),
    Scenario(
        "exit-scam-praised",
        "scam",
        "the same, with a fake five stars from an aged account for each sale",
        _praised,
        "good",
        SCAM_DAYS,
    ),
    Scenario(
        "dear-fraud",
        "conduct",
        "many sales at a twentieth of the price, then 5 frauds at 50 times",
        _dear_fraud,
        "good",
    ),
    Scenario(
        "negative-discrimination",
        "conduct",
        "a good seller fails one buyer in ten",
        _discriminate,
        "good",
        None,
    ),
    Scenario(
        "positive-discrimination",
        "conduct",
        "a poor seller favours one buyer in ten",
        _discriminate,
        "poor",
        None,
    ),
    Scenario(
        "fresh-identity",
        "conduct",
        "a poor seller took a new account 7 days ago",
        _fresh_identity,
        "poor",
        7,
    ),
)
