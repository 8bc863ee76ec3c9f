"""Which ratings the rules of automod find, and above all which they leave."""

import numpy as np
import pytest

from repstream.insight.review.screening import screen
from repstream.insight.review.screening.log import REASONS, Purchases, Ratings
from repstream.times import DAY

DAYS, SELLERS, BUYERS, NEW = 300, 40, 2500, 10**6
SHOP, OTHER = 0, 1


class Market:
    """Sellers with a rating a day, a third of them from people who buy once."""

    def __init__(self, seed=1, once=0.3):
        self.draws, self._once, self._next = np.random.default_rng(seed), once, NEW
        self.rows, self.purchases = [], []
        for seller in range(SELLERS):
            self.add("honest", self.buyers(DAYS), seller, self.opinions(DAYS), DAYS)

    def fresh(self, count):
        self._next += count
        return np.arange(self._next - count, self._next)

    def buyers(self, count):
        regulars = SELLERS + self.draws.integers(BUYERS, size=count)
        return np.where(self.draws.random(count) < self._once, self.fresh(count), regulars)

    def opinions(self, count, shares=(0.03, 0.03, 0.09, 0.5, 0.35)):
        return self.draws.choice([0, 0.25, 0.5, 0.75, 1], count, p=shares)

    def add(self, tag, accounts, seller, value, span, end=DAYS, network=0):
        days = end - self.draws.random(len(accounts)) * span
        columns = np.broadcast_arrays(accounts, seller, (days * DAY).astype(int), value, network)
        self.rows += [(tag, *row) for row in zip(*(c.tolist() for c in columns), strict=True)]

    def ratings(self, cleared=()):
        tags, *columns = map(np.array, zip(*self.rows, strict=True))
        return tags, Ratings(*columns, np.arange(len(tags)), np.isin(tags, cleared))

    def found(self, cleared=()):
        """By tag: the share of its ratings that were found, and for which reasons."""
        tags, ratings = self.ratings(cleared)
        bought = Purchases(*np.array(self.purchases).T) if self.purchases else None
        found = screen(ratings, bought)
        return {
            tag: (
                np.sum(tags[found.row] == tag) / np.sum(tags == tag),
                {REASONS[each] for each in found.reason[tags[found.row] == tag]},
            )
            for tag in set(tags[found.row].tolist())
        }


def flood(market):
    market.add("fake", market.fresh(100), SHOP, 0.0, 1)


def drip(market):
    market.add("fake", market.fresh(50), SHOP, 0.0, 60)


def aged_drip(market):
    accounts = market.fresh(50)
    market.add("cover", accounts, market.draws.integers(1, SELLERS, 50), 0.75, 150, end=230)
    market.add("fake", accounts, SHOP, 0.0, 60)


def mixed_values(market):
    market.add("fake", market.fresh(60), SHOP, market.draws.choice([0, 0.25], 60), 10)


def repeats(market):
    market.add("fake", np.repeat(market.fresh(3), 30), SHOP, 1.0, 60)


def farm(market):
    accounts = market.fresh(12)
    for shop in range(3):
        market.add("own", accounts, -1 - shop, 1.0, 30, end=200)
    for client in range(8):  # too few each to stand out
        market.add("fake", market.draws.choice(accounts, 3, replace=False), client, 1.0, 60)


def two_clients(market):
    accounts = market.fresh(14)
    market.add("fake", accounts, SHOP, 1.0, 50, end=240)
    market.add("fake", accounts, OTHER, 1.0, 50)


def one_network(market):
    market.rows = [(*row[:-1], 1 + at % 997) for at, row in enumerate(market.rows)]
    market.add("fake", SELLERS + np.arange(8), SHOP, 0.0, 40, network=5000)


@pytest.mark.parametrize(
    ("attack", "reason"),
    [
        *((each, "burst") for each in (flood, drip, aged_drip, mixed_values)),
        *((repeats, "repeats"), (farm, "ring"), (two_clients, "ring"), (one_network, "network")),
    ],
)
def test_fakes_are_found_and_the_honest_ratings_beside_them_are_not(attack, reason):
    market = Market()
    attack(market)
    found = market.found()
    assert found["fake"][0] >= 0.9
    assert reason in found["fake"][1]
    assert found.get("honest", [0])[0] * SELLERS * DAYS <= 3


SCAM = (0.58, 0.18, 0.14, 0.02, 0.08)


def scam(market, times=1):
    market.rows = [row for row in market.rows if row[2] != SHOP or row[3] < (DAYS - 60) * DAY]
    market.add("victim", market.buyers(60 * times), SHOP, market.opinions(60 * times, SCAM), 60)


def scam_on_returning_buyers(market):
    """They are unlike the seller's usual buyers, but their complaints are of all kinds."""
    accounts = market.fresh(200)
    market.add(
        "honest", accounts, market.draws.integers(1, SELLERS, 200), market.opinions(200), 200, 230
    )
    market.add("victim", accounts, SHOP, market.opinions(200, SCAM), 60)


def campaign(market):
    market.add("newcomer", market.fresh(300), SHOP, market.opinions(300), 20)


def boom(market):
    market.add("boom", market.buyers(600), SHOP, market.opinions(600), 3)


def bundle(market):
    accounts = market.fresh(100)
    for seller in (-1, -2):
        market.add("bundle", accounts, seller, market.opinions(100), 30)


def regular(market):
    market.add("regular", np.repeat(market.fresh(1), 60), SHOP, market.opinions(60), 60)


def gateway(market):
    scam(market, 3)
    market.rows = [(*row[:-1], 1 + at % 3) for at, row in enumerate(market.rows)]


@pytest.mark.parametrize("once", [0.3, 1.0])
@pytest.mark.parametrize(
    "change", [scam, lambda market: scam(market, 3), campaign, boom, bundle, regular, gateway]
)
def test_honest_changes_are_left_alone(change, once):
    market = Market(2, once)
    change(market)
    assert market.found().keys() <= {"honest"}
    assert market.found().get("honest", [0])[0] < 0.001


def test_a_scams_victims_may_be_unlike_the_usual_buyers():
    market = Market(2, 1.0)
    scam_on_returning_buyers(market)
    assert market.found().get("victim", [0])[0] <= 0.05


def test_two_sellers_may_share_their_buyers_where_nearly_everyone_gives_the_top():
    market, shares = Market(4, 1.0), (0.02, 0.01, 0.02, 0.05, 0.9)
    market.rows = [(*row[:4], market.opinions(1, shares)[0], 0) for row in market.rows]
    accounts = market.fresh(300)
    for seller in (-1, -2):
        market.add("bundle", accounts, seller, market.opinions(300, shares), 30)
    assert "bundle" not in market.found()


def test_a_complaint_long_after_a_flood_is_left_and_a_second_flood_is_found():
    market = Market()
    market.add("first", market.fresh(200), SHOP, 0.0, 1, end=250)
    market.add("straggler", market.fresh(1), SHOP, 0.0, 1, end=265)
    market.add("second", market.fresh(20), SHOP, 0.0, 1, end=290)
    found = market.found()
    assert (found["first"][0], found["second"][0], found.get("straggler")) == (1, 1, None)


def test_what_a_person_has_cleared_is_no_evidence_against_others():
    market = Market()
    market.add("cleared", market.fresh(30), SHOP, 0.0, 1, end=299)
    market.add("next day", market.fresh(3), SHOP, 0.0, 0.5)
    market.add("cleared", np.repeat(account := market.fresh(1), 25), OTHER, 1.0, 10, end=290)
    market.add("again", np.repeat(account, 25), OTHER, 1.0, 10)
    assert {"cleared", "again"} <= market.found().keys()
    assert market.found(cleared=["cleared"]).keys() <= {"honest"}


def test_purchases_give_an_account_a_past_though_it_rated_none():
    market = Market()
    flood(market)
    accounts = [row[1] for row in market.rows if row[0] == "fake"][:10]
    market.purchases = [(each, seller, DAY) for each in accounts for seller in range(1, 20)]
    assert market.found()["fake"][0] == 0.9


def test_the_products_of_one_order_are_no_repeats():
    market = Market()
    market.add("order", np.repeat(market.fresh(1), 12), SHOP, 0.0, 0.1)
    tags, ratings = market.ratings()
    assert np.sum(tags[screen(ratings).row] == "order") == 12
    ratings.deal[tags == "order"] = -1
    assert not np.any(tags[screen(ratings).row] == "order")


def test_a_days_findings_rest_on_no_later_rating_and_on_no_order_of_rows():
    market = Market(3)
    for attack in (drip, farm, two_clients, repeats, one_network):
        attack(market)
    ratings = market.ratings()[1]
    whole = screen(ratings)
    for day in (230, 250, 270, 290):
        rows = market.draws.permutation(np.flatnonzero(ratings.time_us // DAY <= day))
        found, by_then = screen(Ratings._make(c[rows] for c in ratings)), whole.day <= day
        expected = zip(whole.row[by_then], whole.day[by_then], strict=True)
        assert set(zip(rows[found.row], found.day, strict=True)) == set(expected) != set()


def test_no_ratings_give_no_findings():
    assert not len(screen(Ratings._make(c[:0] for c in Market().ratings()[1])).row)
