"""No change of a row undoes a moderator's act, and no moderator brings back a deleted row."""

import os
import random

import pytest

from repstream.config import make_settings
from tests.bridge.simulation import Simulation
from tests.support.bridging import (
    NOT_REFUNDED,
    ORDERS,
    PUBLISHED,
    REVIEWS,
    as_record,
    change,
    order,
    review,
)
from tests.support.events import DAY, MARCH_1
from tests.support.markets import replayed

PLAN = ORDERS + NOT_REFUNDED + REVIEWS + PUBLISHED
SEEDS = range(int(os.environ.get("BRIDGE_SEEDS", 40)))


class Sale:
    """One order with its review, and all that keeps the review out."""

    def __init__(self, seed=0, **settings):
        self.chance, self.now = random.Random(seed), MARCH_1
        self.settings = make_settings(**settings)
        self.bridge, self.rows = Simulation(PLAN, self.settings, self.chance), {}
        self.write("orders", order())
        self.write("reviews", review())
        self.bridge.round()

    def write(self, table, row):
        self.now += 60
        before, self.rows[table] = self.rows.get(table), row
        op = "d" if row is None else "u" if before else "c"
        value = change(op, row, before, self.now)
        if row or before:
            key = {"pk": (row or before)["pk"]}
            self.bridge.write(table, [as_record(value, key, timestamp=self.now * 1000)])

    def moderate(self, kind, **about):
        self.now += 60
        self.bridge.sent.append({"type": kind, "id": f"m{self.now}", "time": self.now, **about})

    def hidden(self):
        self.bridge.round()
        replay, _ = replayed(self.settings, self.bridge.sent)
        return {each["seller"]: each["hidden"] for each in replay.scores()}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_review_counts_if_its_rows_do_and_no_moderator_keeps_it_out(seed):
    sale, kept_out = Sale(seed, reused_id="revise" if seed % 4 > 1 else "reject"), {}
    chance, moves_time = sale.chance, seed % 2

    def edit_review():
        row = review(stars=chance.randint(1, 5), time=sale.now if moves_time else MARCH_1)
        sale.write("reviews", chance.choice([row, row, row, row | {"status": "hidden"}, None]))

    def edit_order():
        rows = [order(), order(total=sale.now), order(status="refunded"), None]
        sale.write("orders", chance.choice(rows))

    def moderate():
        out, back = chance.choice([("retraction", "restore"), ("hold", "release")])
        name = chance.choice([e["id"] for e in sale.bridge.sent if e["type"] == "rating"])
        about = {"rating": name, "until": sale.now + DAY} | chance.choice([{}, {"ratee": "shop"}])
        if chance.random() < 0.3:
            out, back, about = "cancel", "reinstate", {"buyer": "ann", "seller": "shop"}
        kept_out[out] = chance.random() < 0.35
        sale.moderate(out if kept_out[out] else back, transaction="70", **about)

    def kill():
        sale.bridge.round(killed=True)

    for _ in range(4):
        for _ in range(8):
            chance.choice([edit_review, edit_review, edit_order, moderate, moderate, kill])()
            if chance.random() < 0.5:
                sale.bridge.round()
        rows = sale.rows.values()
        counts = all(row and row["status"] in ("paid", "published") for row in rows)
        stars = sale.rows["reviews"]["stars"] if counts and not any(kept_out.values()) else None
        hidden = sale.hidden()["shop"]
        assert (hidden["mean"], hidden["ratings"]) == (stars, int(stars is not None))


def test_a_retraction_follows_a_review_to_another_seller():
    sale = Sale(require_transaction=False)
    sale.moderate("retraction", rating="7", ratee="shop")
    sale.write("reviews", review(shop="other"))
    assert [each["ratings"] for each in sale.hidden().values()] in ([0], [0, 0])
    sale.moderate("restore", rating="7", ratee="shop")
    assert {name: e["ratings"] for name, e in sale.hidden().items()} == {"shop": 0, "other": 1}


@pytest.mark.parametrize("user", ["ann", "shop"])
@pytest.mark.parametrize("edit", [{}, {"buyer": "anonymous"}, {"status": "refunded"}])
def test_rows_that_an_erasure_took_stay_out_and_new_ones_count(user, edit):
    sale = Sale()
    sale.moderate("erase", user=user)
    sale.bridge.round()
    sale.bridge.restart()
    count = len(sale.bridge.sent)
    sale.write("orders", order(time=sale.now + 1) | edit)
    sale.write("orders", order(time=sale.now + 1))
    sale.write("reviews", review(time=sale.now + 1, rater=edit.get("buyer", "ann")))
    sale.bridge.round()
    assert sale.bridge.sent[count:] == []
    sale.rows.clear()
    sale.write("orders", order(71, sale.now))
    sale.write("reviews", review(8, 2, sale.now, order=71))
    hidden = sale.hidden()["shop"]
    assert (hidden["trades"], hidden["ratings"], hidden["mean"]) == (1, 1, 2)


def test_a_row_that_changed_hands_before_the_erasure_counts_though_it_is_read_after():
    sale = Sale()
    sale.write("orders", order(buyer="bob"))
    sale.write("reviews", review(rater="bob"))
    sale.moderate("erase", user="ann")
    hidden = sale.hidden()["shop"]
    assert (hidden["trades"], hidden["ratings"]) == (1, 1)
