"""Refunds, imported reviews, and ratings of buyers."""

import pytest

from repstream.config import make_settings
from tests.support.markets import action, deal, rating, replayed, trade
from tests.support.markets_live import Running

HISTORY = deal("a", "ann", "S", 5) + deal("b", "bob", "S", 4)
REFUNDED = [
    *deal("t", "cy", "S", 1),
    rating("edit", "cy", "S", 2, 0.5, transaction="t"),
    rating("back", "S", "cy", 1, 0.5, transaction="t"),
]


def refund(kind, day):
    return action(kind, day, transaction="t", buyer="cy", seller="S")


@pytest.mark.parametrize("first", [True, False], ids=["before its trade", "after"])
def test_a_cancelled_trade_and_all_its_ratings_leave_and_come_back(first):
    market = Running(shards=3).send(*[refund("cancel", 0.6)] * first).send(*HISTORY, *REFUNDED)
    market.send(refund("cancel", 0.6))
    assert market.hidden("S") == Running().send(*HISTORY).hidden("S")
    assert market.hidden("cy", "ratings") == [0]
    market.reach(1).restart().send(rating("later", "cy", "S", 1, 1.5, transaction="t")).reach(2)
    assert market.hidden("S") == Running().send(*HISTORY).reach(2).hidden("S")
    market.send(refund("reinstate", 2))
    assert market.hidden("S", "ratings", "trades", "mean") == [3, 3, pytest.approx(10 / 3)]


def test_a_cancel_names_both_parties():
    market = Running().send(*REFUNDED, refund("cancel", 1) | {"buyer": "someone"})
    assert market.hidden("S", "ratings", "trades") == [1, 1]
    assert market.send(refund("cancel", 1) | {"buyer": None}).reasons() == ["malformed"]


def test_an_imported_rating_stands_for_its_own_trade_only_where_allowed():
    imported = rating("i", "ann", "S", 2, transaction=None, imported=True)
    events = [imported, rating("native", "bob", "S", 5)]
    market = Running(allow_imported=True).send(*events).reach(1)
    assert market.hidden("S", "ratings", "trades", "mean") == [1, 1, 2]
    (rejection,) = Running().send(*events).rejections
    assert "allow_imported=true" in rejection.message


@pytest.mark.parametrize(("rated", "mean"), [("anyone", 3), ("sellers", 5), ("buyers", 1)])
def test_rated_picks_the_part_whose_ratings_count(rated, mean):
    as_buyer = [trade("p", "S", "bob"), rating("p", "bob", "S", 1)]
    market = Running(rated=rated).send(*deal("a", "ann", "S", 5), *as_buyer)
    assert market.hidden("S", "mean") == market.reach(1).hidden("S", "mean") == [mean]


@pytest.mark.parametrize(
    ("event", "unmatched"),
    [
        (action("retraction", 1, rating="edit", ratee="S"), 0),
        (action("retraction", 1, rating="edit", ratee="cy"), 1),
        (action("retraction", 1, rating="no such rating"), 1),
        (refund("cancel", 1), 0),
        (refund("cancel", 1) | {"transaction": "edit"}, 1),
        (action("ban", 1, user="cy"), 0),
        (action("ban", 1, user="Cy"), 1),
    ],
)
def test_an_action_that_names_nothing_is_counted(event, unmatched):
    assert replayed(make_settings(), [*REFUNDED, event])[0].unmatched == unmatched
