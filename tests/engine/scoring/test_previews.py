"""An established rater counts in full at once, in whatever order the shards hear of a rating."""

import pytest

from repstream.engine.routing.merging import addressed
from repstream.engine.routing.messages import pack, unpack
from tests.support.markets import rating, trade
from tests.support.markets_live import Running

SELLERS = [f"S{number}" for number in range(12)]
ONE_FULL_COMPLAINT = 0.9 * 0.5 / (1 + 0.5)


@pytest.mark.parametrize("first", range(3))
@pytest.mark.parametrize("returning", [False, True])
def test_a_preview_that_overtakes_its_ratings_waits_for_them(first, returning):
    def prepared():
        market = Running(shards=3).send(trade("old", "A", "elsewhere", 0)).reach(1)
        market.send(*(trade(f"{name}{n}", "A", name, 1) for name in SELLERS for n in "12"))
        return market.send(*(rating(f"{name}1", "A", name, 1, 1) for name in SELLERS * returning))

    ratings = [rating(f"{name}2", "A", name, 1, 40) for name in SELLERS]
    market = prepared()
    batches = market.route("ratings", ratings)
    for number in [(first + step) % 3 for step in range(3)]:
        market.shards[number].take(batches[number])
        market.shards[number].preview()
        for receiver, message in addressed(market.shards[number].drain().answers):
            market.shards[receiver].take(unpack(pack(message)))
    assert market.records() == prepared().send(*ratings).records()
    assert returning or market.hidden("S0", "guarded") == [pytest.approx(ONE_FULL_COMPLAINT)]
