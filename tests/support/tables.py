"""A seeded shop with a table of orders and one of reviews, and the changes made to them."""

import random
import statistics
from collections import defaultdict

import orjson

from tests.support.bridging import change, order, review
from tests.support.events import MARCH_1

_SHOPS = ("north", "south", "east")


class Shop:
    """The seed also picks how changes are written, and whether an edit moves the row's time.

    Each order has its own buyer, so that every review which counts is in its seller's mean.
    """

    def __init__(self, seed, step_s=600):
        self._chance, self._step_s, self.now = random.Random(seed), step_s, MARCH_1
        self._style = ("full", "primary key", "compacted")[seed % 3]
        self._edits_move_time = seed % 2
        self.tables = {"orders": {}, "reviews": {}}
        self.records = {"orders": [], "reviews": []}  # keys and values
        self._ordered = []
        self._buy()

    def act(self):
        self.now += self._chance.choice([0, self._step_s])
        self._chance.choice([self._buy, self._change_order, *[self._change_review] * 3])()

    def expected(self):
        """Each seller's trades, ratings and mean, worked out from the tables as they are now."""
        orders = {pk: row for pk, row in self.tables["orders"].items() if row["status"] == "paid"}
        trades, stars = defaultdict(int), defaultdict(list)
        for row in orders.values():
            trades[row["shop"]] += 1
        for pk, row in self.tables["reviews"].items():
            if row["status"] == "published" and orders.get(pk, {}).get("shop") == row["shop"]:
                stars[row["shop"]].append(row["stars"])
        return {
            shop: (count, len(stars[shop]), round(statistics.fmean(stars[shop] or [0]), 9))
            for shop, count in trades.items()
        }

    @staticmethod
    def summary_of(hidden):
        return {
            shop: (each["trades"], each["ratings"], round(each["mean"] or 0, 9))
            for shop, each in hidden.items()
            if each["trades"] or each["ratings"]
        }

    def _buy(self):
        pk = len(self._ordered)
        self._ordered.append(order(pk, self.now, f"buyer {pk}", self._chance.choice(_SHOPS)))
        self._write("orders", pk, self._ordered[pk])
        self._write("reviews", pk, self._review_of(pk))

    def _review_of(self, pk):
        bought, status = self._ordered[pk], self._chance.choice(["published"] * 4 + ["pending"])
        stars = self._chance.randint(1, 5)
        return review(pk, stars, self.now, bought["buyer"], bought["shop"], pk, status=status)

    def _change_order(self):
        pk = self._chance.randrange(len(self._ordered))
        edits = [{}, {}, {"status": "refunded"}, {"total": 9}, {"shop": "west"}]
        edit = self._chance.choice([None, *edits])
        self._write("orders", pk, None if edit is None else self._ordered[pk] | edit)

    def _change_review(self):
        pk = self._chance.randrange(len(self._ordered))
        row = self.tables["reviews"].get(pk) or self._review_of(pk)
        if self._edits_move_time:
            row = row | {"updated_at": self.now}
        edits = [{"stars": self._chance.randint(1, 5)}, {"text": self._chance.random()}]
        edits += [{"status": "hidden"}, {"status": "published"}, {"status": "published"}]
        edits += [{"shop": "nowhere"}, {"shop": self._ordered[pk]["shop"]}]
        edit = self._chance.choice([None, *edits])
        self._write("reviews", pk, None if edit is None else row | edit)

    def _write(self, table, pk, after):
        before, key = self.tables[table].pop(pk, None), orjson.dumps({"pk": pk})
        if after is not None:
            self.tables[table][pk] = after
        elif before is None:
            return
        operation = "d" if after is None else "u" if before else "c"
        if self._style == "primary key":
            before = {"pk": pk} if after is None else None
        value = after if self._style == "compacted" else change(operation, after, before, self.now)
        if value is not None:
            self.records[table].append((key, orjson.dumps(value)))
        if after is None:
            self.records[table].append((key, None))
