"""Edits that workers would not follow by themselves: an order's terms, an id, a table of bans."""

import os
import random

import pytest

from repstream.config import make_settings
from tests.bridge.simulation import Simulation
from tests.support.bridging import REVIEWS, as_record, change, review
from tests.support.events import DAY, MARCH_1, rating, trade
from tests.support.markets import replayed

SEEDS = range(int(os.environ.get("BRIDGE_SEEDS", 12)))
ORDERS = """
[[source]]
topic = "shop.orders"
type = "transaction"
fields = { id="pk", buyer="buyer", seller="shop", price="total", domain="kind", time="at" }
"""
ACTIONS = """
[[source]]
topic = "shop.actions"
type = "%s"
where = { active = true }
fields = { id = "pk", %s = "who", time = "at" }
"""


class Table:
    """One table behind a bridge that is now and then killed, or reads its topic again."""

    def __init__(self, name, plan, seed, **settings):
        self.chance, self.now, self.rows, self._name = random.Random(seed), MARCH_1, {}, name
        self.settings = make_settings(**settings)
        self.bridge = Simulation(plan, self.settings, self.chance)

    def write(self, pk, row):
        """Several changes share a time, as those of one database transaction do."""
        self.now += self.chance.choice([0, 60])
        before = self.rows.pop(pk, None)
        if row:
            self.rows[pk] = row
        if row or before:
            value = change("c" if not before else "u" if row else "d", row, before, self.now)
            more = {"partition": pk % 2, "timestamp": self.now * 1000}
            self.bridge.write(self._name, [as_record(value, b"%d" % pk, **more)])
        if self.chance.random() < 0.3:
            self.bridge.round(killed=self.chance.random() < 0.5)
        elif self.chance.random() < 0.1:
            self.bridge.reread()

    def replay(self, *events):
        self.bridge.round()
        return replayed(self.settings, [*events, *self.bridge.sent])[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_orders_price_and_domain_follow_its_row(seed):
    table = Table("orders", ORDERS, seed, summary="live", ranking_minimum=1, scores="weighted")
    chance = table.chance
    ratings = [rating("ann", "shop", v, MARCH_1 + DAY, transaction=str(v)) for v in (1, 5)]

    def figures(replay):
        (record,), report = (e for e in replay.scores() if e["seller"] == "shop"), replay.report()
        sellers = report.all_listed()
        rankings = dict(zip(report.names(sellers), report.rankings(sellers), strict=True))
        return record["hidden"]["weighted"], rankings["shop"]

    def edit(pk, shop):
        terms = {"total": chance.choice([None, 2, 30]), "kind": chance.choice([None, "a", "b"])}
        at = table.now if seed % 2 else MARCH_1
        table.write(pk, {"pk": pk, "buyer": "ann", "shop": shop, "at": at} | terms)

    for _ in range(3):
        for pk in (1, 5):
            for _ in range(chance.randrange(4)):
                chance.choice([edit, edit, lambda pk, _: table.write(pk, None)])(
                    pk, chance.choice(["shop", "other"])
                )
            edit(pk, "shop")
        trades = [
            trade("ann", "shop", e["at"], id=str(pk)) | {"price": e["total"], "domain": e["kind"]}
            for pk, e in table.rows.items()
        ]
        wanted, _ = replayed(table.settings, trades + ratings)
        assert figures(table.replay(*ratings)) == figures(wanted)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_action_holds_while_any_row_says_so_however_old_the_rows_time(seed):
    kind, subject = [("ban", "user"), ("retraction", "rating")][seed % 2]
    table = Table("actions", ACTIONS % (kind, subject), seed, require_transaction=False)
    ratings = [rating(name, f"shop {name}", 5, id=name) for name in "abc"]
    chance = table.chance
    for _ in range(6):
        for _ in range(5):
            row = {"pk": (pk := chance.randrange(100 if chance.random() < 0.3 else 4))}
            row |= {"who": chance.choice("abc"), "active": chance.random() < 0.7}
            table.write(pk, row | {"at": chance.choice([MARCH_1, table.now])})
            table.write(chance.choice(list(table.rows)), None)
        pk = 100 + table.now
        table.write(pk, {"pk": pk, "who": chance.choice("abc"), "active": True, "at": MARCH_1})
        out = {e["seller"][-1] for e in table.replay(*ratings).scores() if not e["hidden"]["mean"]}
        assert out == {row["who"] for row in table.rows.values() if row["active"]}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_moderators_action_follows_a_review_to_another_id(seed):
    plan = REVIEWS.replace('id = "pk"', 'id = ["order_id", "shop"]')
    plan += 'where = { status = "published" }'
    reused_id = ("revise", "reject")[seed % 2]
    table = Table("reviews", plan, seed, require_transaction=False, reused_id=reused_id)
    chance, kept_out = table.chance, {}
    table.write(7, review())
    for _ in range(6):
        table.bridge.round()
        out, back = chance.choice([("retraction", "restore"), ("hold", "release")])
        kept_out[out], table.now = not kept_out.get(out), table.now + 60
        about = {"rating": f"70:{table.rows[7]['shop']}", "until": MARCH_1 + 9 * DAY}
        action = {"type": out if kept_out[out] else back, "id": f"m{table.now}", "time": table.now}
        table.bridge.sent.append(action | about)
        for status in (*chance.choices(["published", "hidden"], k=2), "published"):
            shop, stars = chance.choice(["shop", "north", "south"]), chance.randint(1, 5)
            table.write(7, review(stars=stars, shop=shop, status=status))
        means = {e["seller"]: e["hidden"]["mean"] for e in table.replay().scores()}
        wanted = {} if any(kept_out.values()) else {shop: stars}
        assert {name: mean for name, mean in means.items() if mean} == wanted
