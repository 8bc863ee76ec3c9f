"""Faults that other rating systems shipped, and rules whose right value is easy to see."""

import pytest

from tests.support.markets import action, deal, rating, trade
from tests.support.markets_live import Running


@pytest.fixture(params=[1, 3], ids=["one shard", "three shards"])
def market(request):
    return Running(shards=request.param)


def test_a_removal_shows_with_no_further_rating(market):
    market.send(*deal("a", "A", "S", 5), *deal("b", "B", "S", 5), *deal("c", "C", "S", 1)).reach(1)
    assert market.hidden("S", "ratings") == [3]
    market.send(action("retraction", 1.5, rating="c"))
    assert market.hidden("S", "ratings", "mean") == [2, 5]


def test_removing_the_last_rating_leaves_no_score(market):
    market.send(*deal("a", "A", "S", 1)).reach(1).send(action("retraction", 1.5, rating="a"))
    assert market.hidden("S", "ratings", "score", "mean", "sporas") == [0, None, None, None]
    assert market.records()["S"]["public"]["score"] is not None
    assert market.reach(2).records()["S"]["public"] == {"score": None, "ratings_at_least": 0}


def test_a_repeat_counts_once_even_across_a_restart(market):
    events = deal("a", "A", "S", 5)
    market.send(*events, *events).reach(3).restart().send(*events).reach(5)
    assert market.hidden("S", "ratings", "trades") == [1, 1]
    assert market.reasons() == []


def test_a_changed_review_replaces_the_old(market):
    market.send(*deal("a", "A", "S", 1), rating("b", "A", "S", 5, 0.5, transaction="a"))
    assert market.hidden("S", "ratings", "mean") == [1, 5]
    assert market.send(action("retraction", 1, rating="b")).hidden("S", "ratings", "mean") == [1, 1]


def test_the_running_mean_is_not_off_by_one(market):
    for count, rater in enumerate("ABC", 1):
        market.send(*deal(rater, rater, "S", 5))
        assert market.hidden("S", "mean", "median", "raters") == [5, 5, count]


def test_a_first_time_seller_has_nulls_and_then_numbers(market):
    unrated = market.send(trade("a", "A", "S")).hidden("S")
    assert {name: value for name, value in unrated.items() if value is not None} == {
        "ratings": 0,
        "trades": 1,
        "raters": 0,
        "alerts": [],
    }
    rated = market.send(rating("a", "A", "S", 4)).hidden("S")
    assert rated.pop("alerts") == []
    assert all(0 < value < 3000 for value in rated.values())


def test_no_score_leaves_its_range(market):
    market.send(*deal("a", "A", "S", 6), *deal("b", "B", "S", -1), *deal("c", "C", "S", "NaN"))
    for day in range(40):
        market.send(
            *(each for n in range(9) for each in deal(f"{day}.{n}", f"{day}.{n}", "S", 5, day))
        )
        record = market.reach(day + 1).records()["S"]
        assert 0.9 <= record["public"]["score"] <= 1
        assert 0.9 < record["hidden"]["guarded"] < 1
        assert record["hidden"]["mean"] == record["hidden"]["median"] == 5
    assert market.reasons() == ["out_of_scale", "out_of_scale", "malformed"]


def test_sellers_cannot_rate_themselves(market):
    assert market.send(*deal("a", "S", "S", 5)).hidden("S", "ratings") == [0]
    assert market.reasons() == ["self_rating"]


def test_praise_from_fresh_accounts_is_damped():
    market = Running(require_transaction=False)
    before = market.send(*(rating(day, day, "S", 2, day) for day in range(0, 365, 3))).hidden("S")
    after = market.send(*(rating(f"n{n}", f"n{n}", "S", 5, 364) for n in range(20))).hidden("S")
    undamped = (20 * 0.2 + 0.45) / (20 * 0.2 + 0.45 / before["guarded"])
    assert after["guarded"] - before["guarded"] < (undamped - before["guarded"]) / 10


def test_a_ban_reaches_every_seller(market):
    sellers = [f"S{number}" for number in range(8)]
    honest = [each for seller in sellers for each in deal(f"a{seller}", "A", seller, 5)]
    trades = [trade(f"x{seller}", "X", seller) for seller in sellers]
    market.send(*honest, *trades, *(rating(f"x{seller}", "X", seller, 1) for seller in sellers))
    market.reach(1).send(action("ban", 1, user="X")).reach(2)
    without = Running().send(*honest, *trades).reach(2)
    assert [market.hidden(each) for each in sellers] == [without.hidden(each) for each in sellers]


def test_a_raters_older_vote_no_longer_speaks(market):
    market.send(*deal("a", "A", "S", 5), *deal("b", "A", "S", 1, 0.5))
    assert market.hidden("S", "mean", "raters") == [1, 1]
    assert market.hidden("S", "guarded") == Running().send(*deal("b", "A", "S", 1)).hidden(
        "S", "guarded"
    )


def test_a_restart_forgets_nothing(market):
    market.send(*deal("a", "A", "S", 5), *deal("b", "B", "S", 5)).reach(1)
    market.send(*deal("c", "C", "S", 5, 1)).restart().send(*deal("d", "D", "S", 5, 1))
    assert market.hidden("S", "ratings") == [4]


def test_a_rating_waits_for_its_transaction_until_the_deadline(market):
    market.send(rating("a", "A", "S", 5), rating("b", "B", "S", 5)).reach(89)
    assert market.send(trade("a", "A", "S")).hidden("S", "ratings") == [1]
    assert market.reasons() == []
    (rejection,) = market.reach(90).rejections
    assert (rejection.reason, rejection.position) == ("no_transaction", 1)
    assert b'"rater":"B"' in rejection.event
    assert "require_transaction=false" in rejection.message


def test_past_max_waiting_a_sellers_newest_ratings_are_refused():
    market = Running(max_waiting=2)
    market.send(*(rating(name, name, "S", 5) for name in "dcba"), rating("e", "e", "T", 5)).reach(1)
    assert sorted(each.position for each in market.rejections) == [0, 1]
    assert all("max_waiting (2)" in each.message for each in market.rejections)
    market.send(*(trade(name, name, "S") for name in "abcd"), trade("e", "e", "T"))
    assert market.hidden("S", "ratings") + market.hidden("T", "ratings") == [2, 1]


def test_an_open_tick_leaves_public_scores_alone(market):
    market.send(*deal("a", "A", "S", 5), *deal("b", "B", "S", 1)).reach(1)
    before = market.records()["S"]["public"]
    market.send(
        *deal("c", "C", "S", 1, 1), action("ban", 1, user="A"), action("erase", 1, user="B")
    )
    assert market.records()["S"]["public"] == before
