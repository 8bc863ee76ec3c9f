"""Items, and tables of holds and retractions, through the bridge and against SQL."""

import os
import random
import sqlite3

import orjson
import pytest

from repstream.config import make_settings
from tests.bridge.kills import bridge_once
from tests.bridge.simulation import Simulation
from tests.support.bridging import PUBLISHED, REVIEWS, as_record, change, review
from tests.support.events import DAY, MARCH_1
from tests.support.marketplace import Marketplace
from tests.support.markets import replayed

PLAN = f"""{REVIEWS}fields.item = "sku"
{PUBLISHED}
[[source]]
topic = "shop.holds"
type = "hold"
fields = {{ id = "pk", rating = "pk", until = "until", time = "at" }}

[[source]]
topic = "shop.retractions"
type = "retraction"
fields = {{ id = "pk", rating = "pk", time = "at" }}
"""
TABLES = "reviews", "holds", "retractions"
SETTINGS = {"preset": "open", "items": True, "require_transaction": False}
QUERY = "SELECT {0}, sum(NOT held), avg(iif(held, NULL, stars)), sum(held) FROM shown GROUP BY {0}"


class Tables:
    """A hold or a retraction has the key of its review."""

    def __init__(self, write, chance):
        self._write, self._chance, self._now = write, chance, MARCH_1
        self._rows = {name: {} for name in TABLES}

    def act(self, count):
        chance, records = self._chance, {name: [] for name in TABLES}
        for _ in range(count):
            self._now += 60
            table, pk = chance.choice(["reviews", *TABLES]), chance.randrange(12)
            before = self._rows[table].pop(pk, None)
            stays = not before or chance.random() < (0.7 if table == "reviews" else 0.2)
            if after := self._row(table, pk) if stays else None:
                self._rows[table][pk] = after
            value = change("c" if not before else "u" if after else "d", after, before, self._now)
            records[table].append(as_record(value, b"%d" % pk, timestamp=self._now * 1000))
        for table, theirs in records.items():
            self._write(table, theirs)

    def _row(self, table, pk):
        chance = self._chance
        if table != "reviews":
            return {"pk": pk, "at": self._now, "until": self._now + 30 * DAY}
        stars, shop = chance.randint(1, 5), f"shop {pk % 3}"
        row = review(pk, stars, self._now, f"buyer {pk}", shop, pk, sku=chance.choice("abc"))
        return row | chance.choice([{}, {}, {}, {"status": "hidden"}])

    def figures(self, column):
        with sqlite3.connect(":memory:") as db:
            db.execute("CREATE TABLE shown (shop, sku, stars, held)")
            for pk, row in self._rows["reviews"].items():
                if row["status"] == "published" and pk not in self._rows["retractions"]:
                    cells = row["shop"], row["sku"], row["stars"], pk in self._rows["holds"]
                    db.execute("INSERT INTO shown VALUES (?, ?, ?, ?)", cells)
            return {name: pytest.approx(rest) for name, *rest in db.execute(QUERY.format(column))}

    def require(self, sellers, items):
        """Takes the records that `replay` or `export` gives."""
        summaries = {each["seller"]: each["summary"] for each in sellers}
        for column, records in (("shop", summaries), ("sku", {e["item"]: e for e in items})):
            found = {n: [e["count"], e["average"], e["held"]] for n, e in records.items()}
            assert {n: each for n, each in found.items() if any(each)} == self.figures(column)


@pytest.mark.parametrize("seed", range(int(os.environ.get("BRIDGE_SEEDS", 20))))
def test_summaries_and_items_follow_the_tables(seed):
    chance = random.Random(seed)
    settings = make_settings(**SETTINGS, reused_id=("revise", "reject")[seed % 2])
    bridge = Simulation(PLAN, settings, chance)
    tables = Tables(bridge.write, chance)
    for _ in range(4):
        for _ in range(3):
            tables.act(chance.choice([2, 10, 40]))
            bridge.round(killed=chance.random() < 0.3)
        for _ in range(2):  # the second reads back the actions that the first has sent
            bridge.round()
        replay, _ = replayed(settings, bridge.sent)
        tables.require(replay.scores(), replay.items())


@pytest.mark.servers
@pytest.mark.slow
def test_one_run_of_a_real_bridge_is_enough(system):
    system.settings.update(SETTINGS, session_timeout="2s")
    tables = Tables((market := Marketplace(system, PLAN, TABLES)).write, random.Random(1))
    system.start_workers()
    for _ in range(2):
        tables.act(150)
        bridge_once(system, market.file)
        system.wait()
        printed = system.export(), system.run("export", "--items", "--format=jsonl").stdout
        tables.require(*(map(orjson.loads, each.splitlines()) for each in printed))
