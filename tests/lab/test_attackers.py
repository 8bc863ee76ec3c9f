import numpy as np
import orjson
import pytest

from repstream.lab.attackers.catalogue import ATTACKERS, BUDGET_TRADES, PLANS
from repstream.lab.attackers.ratings import DAY_S, Ratings
from repstream.lab.attackers.targets import TargetedLog
from repstream.lab.evaluation import resistance
from repstream.lab.evaluation.probe import attacked_names
from repstream.settings import Settings


def shops(days, per_day=1.0):
    """Sellers 0 and 1 always please, 2 never does, and 3 is too small to attack."""
    count = int(3 * days * per_day)
    seller = np.append(np.arange(count) % 3, 3)
    second = np.append(np.arange(count) * days * DAY_S // count, days * DAY_S - 1)
    return Ratings(
        4 + np.arange(count + 1), seller, 1.0 * (seller != 2), second, np.ones(count + 1)
    )


MARKET = TargetedLog(shops(300), 1, 1)


def test_ratings_become_events():
    log = Ratings(*map(np.array, ([7], [123_456], [0.125], [-5], [1.0])))
    (records,) = log.records(first_user=10, first_id=3)
    event = orjson.loads(records.values[0])
    assert [int(event[name]) for name in ("id", "rater", "ratee")] == [3, 17, 123_466]
    assert (event["value"], event["trust"], event["time"] % DAY_S) == (0.125, 1, DAY_S - 5)


def test_targets_have_a_past_and_current_sales_in_logs_of_any_length():
    assert sorted((each.good, each.lately) for each in MARKET.targets) == [
        (False, 120),
        (True, 120),
    ]
    assert [each.lately for each in TargetedLog(shops(37, 5), 1, 1).targets] == [120, 120]
    assert TargetedLog(shops(1, 500), 1, 1).targets == []


def test_every_plan_spends_the_budget_and_strikes_in_time():
    for plan in PLANS:
        campaign = plan.play(MARKET)
        assert campaign.trades == pytest.approx(2 * 120 * BUDGET_TRADES, abs=8), plan.name
        added = campaign.result()[len(MARKET.log) :]
        for target in MARKET.targets:
            assert added.day[added.seller == target.seller].max() <= target.end


def test_attacks_move_the_plain_mean_as_arithmetic_says_alone_or_in_a_shared_replay(monkeypatch):
    chosen = [ATTACKERS[name] for name in ("five-trades", "young-seller", "small-ring", "scam")]
    methods = attacked_names()
    found = resistance.outcomes(MARKET, chosen, Settings(), methods)
    for at, target in enumerate(MARKET.targets):
        moved = {name: abs(each.change[at, -1]) for name, each in found.items()}
        assert found["five-trades"].change[at, 2] == pytest.approx(
            found["five-trades"].change[at, -1]
        )
        assert moved["five-trades"] == pytest.approx(60 / (target.end + 61))
        assert moved["young-seller"] == pytest.approx(0.5)
        assert moved["small-ring"] == pytest.approx(300 / (target.end + 301))
        assert (moved["scam"] > 0.1) == target.good
    assert found["five-trades"].trades == 2 * 60 * 6
    monkeypatch.setattr(resistance, "_RATINGS_PER_REPLAY", 1)
    alone = resistance.outcomes(MARKET, chosen[:2], Settings(), methods)
    assert all(np.array_equal(each.change, found[name].change) for name, each in alone.items())
