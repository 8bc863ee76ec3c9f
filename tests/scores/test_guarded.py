from operator import itemgetter

import numpy as np
import pytest

from repstream.config import make_settings
from repstream.scores import guarded as formula
from repstream.scores.guarded import ESTABLISHED, NEGATIVE, NEUTRAL, NEWCOMER, POSITIVE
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


def aged(name, value, day):
    """A rating by someone who has traded elsewhere."""
    return [trade(f"old-{name}", name, "T"), *deal(name, name, "S", value, day)]


def daily(tag, value, days):
    return [event for n, day in enumerate(days) for event in aged(f"{tag}{n}", value, day)]


def last_surge(events):
    """The damping of the latest rating, from the engine's own sums."""
    state = np.zeros(1, formula.STATE_FIELDS)[0]
    for day, group, side in sorted(events):
        formula.add_rating(state, day, group, side, 1.0, side)
    return formula.surge(state, group, side)


def ratings(days, group=ESTABLISHED, side=POSITIVE):
    return [(day, group, side) for day in days]


@pytest.mark.parametrize("group", [NEWCOMER, ESTABLISHED])
@pytest.mark.parametrize("side", [NEGATIVE, NEUTRAL])
def test_lost_praise_lifts_the_damping_of_complaints(group, side):
    rush = ratings([365] * 60, group, side)
    none, by_chance, some, most = (
        last_surge(ratings(range(365 - quiet_days)) + rush) for quiet_days in (0, 3, 10, 30)
    )
    assert none < 0.1
    assert by_chance < 0.1
    assert 2 * by_chance < some < 1
    assert most == 1


def test_lost_praise_does_not_lift_the_damping_of_praise():
    rush = ratings([365] * 3, NEWCOMER)
    # Nobody rates in the lull, so no established buyer takes the newcomers' room either.
    room = 2 + 3 / (1 - 0.5 ** (1 / 14)) / 366
    assert last_surge(ratings(range(335)) + rush) == pytest.approx((room / 3) ** 2)


def test_buyers_who_became_established_leave_no_room_for_fresh_accounts():
    past, rush = ratings(range(300), NEWCOMER), ratings([365] * 15, NEWCOMER, NEGATIVE)
    # The newcomers' usual volume alone would have room for all 15.
    assert last_surge(past + ratings(range(300, 365)) + rush) < 0.1


@pytest.mark.parametrize(("quiet_days", "shift"), [(0, 0.002), (7, 0.020), (14, 0.331)])
def test_the_documented_cost_of_bad_mouthing_in_a_lull(quiet_days, shift):
    honest, fakes = daily("h", 5, range(1, 366 - quiet_days)), daily("f", 1, [365] * 60)
    before, after = (
        score_on(365, sorted(e, key=itemgetter("time"))) for e in (honest, honest + fakes)
    )
    assert before - after == pytest.approx(shift, abs=5e-4)
