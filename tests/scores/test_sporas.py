import math

import pytest

from repstream.config import make_settings
from repstream.scores import sporas
from tests.support.markets import deal, replayed


def test_damping():
    assert sporas.damping(2250.0, sporas.DAMPING_WIDTH) == pytest.approx(0.906593, abs=5e-7)
    assert sporas.damping(3000.0, sporas.DAMPING_WIDTH) == 0.5
    assert sporas.damping(2250.0, 750 / math.log(9)) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("score", "rater", "rating", "moved"),
    [
        (0.0, 300.0, 1.0, 29.9966),
        (0.0, 0.0, 1.0, 29.9966),
        (1500.0, 3000.0, 1.0, 1648.4244),
        (1500.0, 1500.0, 0.1, 1440.6302),
    ],
)
def test_worked_updates(score, rater, rating, moved):
    assert sporas.update(score, 300.0, rater, rating, 10.0)[0] == pytest.approx(moved, abs=5e-5)


@pytest.mark.parametrize(("rating", "deviation"), [(0.5, 284.6050), (1.0, 288.5308)])
def test_worked_deviations(rating, deviation):
    found = sporas.update(1500.0, 300.0, 300.0, rating, 10.0)[1]
    assert found == pytest.approx(deviation, abs=5e-5)


@pytest.mark.parametrize(("rating", "settled"), [(0.6, 100), (0.5, 30)])
def test_the_deviation_settles_at_a_steady_error_or_its_floor(rating, settled):
    deviation = 300.0
    for _ in range(400):
        deviation = sporas.update(1500.0, deviation, 1000.0, rating, 10.0)[1]
    assert deviation == pytest.approx(settled)


def test_a_rater_weighs_their_score_at_the_previous_close():
    praise = [event for n in range(30) for event in deal(n, n, "A", 5)]
    events = [*praise, *deal("x", "A", "same day", 5, 0.9), *deal("y", "A", "next day", 5, 1)]
    replay, _ = replayed(make_settings(), events)
    scores = {record["seller"]: record["hidden"]["sporas"] for record in replay.scores()}
    assert scores["A"] > 700
    assert scores["same day"] == pytest.approx(29.9966, abs=5e-5)
    assert scores["next day"] == pytest.approx(scores["same day"] * scores["A"] / 300)
