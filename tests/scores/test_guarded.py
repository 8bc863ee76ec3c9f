import pytest

from repstream.config import make_settings
from tests.support.markets import deal, replayed, time_of, trade
from tests.support.model_scores import DAY, Vote, guarded

WORKED = [
    trade("elsewhere", "B", "T"),
    *deal("a", "A", "S", 5),
    *deal("b", "B", "S", 1, 10),
    *(event for n in range(20) for event in deal(f"n{n}", f"n{n}", "S", 1, 20)),
    *deal("again", "A", "S", 1, 30),
]
SCORES = {0: 0.928571, 10: 0.382353, 20: 0.164418, 30: 0.120365, 60: 0.146556, 1000: 0.18}


def score_on(day, events):
    replay, _ = replayed(make_settings(), events, until_us=time_of(day + 1) * 1_000_000)
    return next(replay.scores())["hidden"]["guarded"]


@pytest.mark.parametrize("day", SCORES)
def test_the_worked_example(day):
    assert score_on(day, WORKED) == pytest.approx(SCORES[day], abs=5e-7)


@pytest.mark.parametrize("day", SCORES)
def test_the_model_gives_the_worked_example_too(day):
    ratings = [each for each in WORKED if "value" in each and each["time"] <= time_of(day)]
    votes = [Vote(r["time"] * 10**6, r["value"], r["rater"], r["rater"] == "B", 0) for r in ratings]
    found, _ = guarded(votes, make_settings().scale, time_of(day) * 10**6 // DAY)
    assert found == pytest.approx(SCORES[day], abs=5e-7)


def test_a_neutral_rating_is_half_satisfied():
    assert score_on(0, deal("a", "A", "S", 3)) == pytest.approx((0.1 + 0.45) / 0.7)


def test_rating_again_on_the_same_day_adds_no_weight():
    flood = [event for n in range(30) for event in deal(n, "A", "S", 1, n / 100)]
    assert score_on(0, flood) == score_on(0, flood[:2])
