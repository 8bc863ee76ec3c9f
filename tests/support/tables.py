"""A seeded shop with a table of orders and one of reviews, and the changes made to them."""

import itertools
import random
import zlib

from tests.support.bridging import Record
from tests.support.events import DAY, MARCH_1
from tests.support.framings import ENVELOPES, FORMATS, Framing

STYLES = list(itertools.product(ENVELOPES, FORMATS))
PARTITIONS = 2
_SHOPS = ("north", "south", "east")
_SHARED = {"pk": "long", "number": "long", "shop": "string", "buyer": "string"}
_SHARED |= {"status": "string", "at": "micros"}
_COLUMNS = {"orders": _SHARED | {"total": "double"}, "reviews": _SHARED | {"stars": "long"}}
PLAN = """
[[source]]
topic = "shop.orders"
type = "transaction"
unless = { status = "refunded" }
fields = { id = ["number", "shop"], buyer = "buyer", seller = "shop", price = "total", time = "at" }

[[source]]
topic = "shop.reviews"
type = "rating"
where = { status = "published" }
fields.id = %s
fields.transaction = ["number", "shop"]
fields.rater = "buyer"
fields.ratee = "shop"
fields.value = "stars"
fields.time = "at"
"""
_COMPARED = ("trades", "ratings", "mean", "median", "sporas")  # the rest remember past standings


class Shop:
    """The seed picks the envelope, the format, a review's id, and whether edits move its time.

    Its history has one purchase every `step_s`. All changes follow within a few days.
    """

    def __init__(self, seed, registry=None, history=20, step_s=DAY, now=MARCH_1):
        self._chance = chance = random.Random(seed)
        self.envelope, self.format = STYLES[seed % len(STYLES)]
        self._joined, self._edits_move_time = chance.random() < 0.5, chance.random() < 0.5
        self.plan = PLAN % ('["number", "shop"]' if self._joined else '"pk"')
        if self.format in ("avro", "protobuf"):
            self.plan = f'registry = "{registry.url}"\n{self.plan}'
        self._framings = {
            table: Framing(self.envelope, self.format, table, columns, registry)
            for table, columns in _COLUMNS.items()
        }
        self.tables = {"orders": {}, "reviews": {}}  # by primary key
        self.records = {"orders": [], "reviews": []}
        self.now, self._stamp_ms = now - history * step_s, now * 1000
        self._keys, self._numbers = itertools.count(1), itertools.count(1)
        self._gone, self._recent, self._connected = [], [], False
        for _ in range(history):
            self.now += step_s
            self._buy()
        self.snapshot(missed=0)

    def act(self, count=1):
        """Many changes share a millisecond, as they do when a connector catches up."""
        changes = [self._buy, self._buy, self._edit_order, self._delete, self._insert_again]
        changes += [self._edit_review] * 3 + [self._change_key, self._change_party]
        for _ in range(count):
            self.now += self._chance.choice([1, 600])
            self._stamp_ms += self._chance.choice([0, 0, 0, 1])
            self._chance.choice(changes)()

    def repeat(self):
        """A connector that is restarted sends its latest changes again."""
        self._stamp_ms += 1000
        recent, self._recent = self._recent, []
        for sent in recent[-self._chance.randint(1, 40) :]:
            self._stamp_ms += self._chance.choice([0, 0, 0, 1])
            self._send(*sent)

    def snapshot(self, missed=3):
        """The connector misses some changes, if its snapshots have marks, and starts anew."""
        self._connected = self._connected and self.envelope == "plain"
        self.act(missed)
        self._connected, self._stamp_ms = True, self._stamp_ms + 1000
        for table, rows in self.tables.items():
            last = "last" if table == "reviews" else "last_in_data_collection"
            marks = ["first_in_data_collection", *["true"] * (len(rows) - 2), last]
            shuffled = self._chance.sample(list(rows.values()), len(rows))
            for row, mark in zip(shuffled, marks, strict=True):
                self._stamp_ms += self._chance.choice([0, 0, 1])
                self._send(table, "r", None, row, mark)
        self._recent = []

    def events(self):
        """What a file of the tables, as they stand now, would hold."""
        found = []
        for row in self.tables["orders"].values():
            if row["status"] != "refunded":
                about = {"id": _order_id(row), "buyer": row["buyer"], "seller": row["shop"]}
                found.append({"type": "transaction", "time": row["at"] // 10**6, **about})
        for row in self.tables["reviews"].values():
            if row["status"] == "published" and row["stars"]:
                about = {"transaction": _order_id(row), "rater": row["buyer"], "ratee": row["shop"]}
                about |= {"id": self.review_id(row), "value": row["stars"]}
                found.append({"type": "rating", "time": row["at"] // 10**6, **about})
        return found

    def review_id(self, row):
        return _order_id(row) if self._joined else str(row["pk"])

    def _buy(self):
        chance, at = self._chance, self.now * 10**6
        about = {"number": next(self._numbers), "shop": chance.choice(_SHOPS), "at": at}
        about["buyer"] = f"buyer {chance.randrange(40)}"
        self._put("orders", about | {"pk": next(self._keys), "status": "paid", "total": 1.5})
        status = chance.choice(["published"] * 4 + ["pending"])
        review = {"pk": next(self._keys), "status": status, "stars": chance.randint(1, 5)}
        self._put("reviews", about | review)

    def _edit_order(self):
        edits = [{"status": "refunded"}, {"status": "paid"}, {"status": "paid"}, {"total": 9.0}]
        self._put("orders", self._some("orders") | self._chance.choice(edits))

    def _edit_review(self):
        row, chance = self._some("reviews"), self._chance
        edits = [{"stars": chance.randint(1, 5)}] * 3 + [{"stars": None}, {}]
        edits += [{"status": "hidden"}, {"status": "published"}, {"status": "published"}]
        if self._edits_move_time and self.now - row["at"] // 10**6 < 30 * DAY:
            row = row | {"at": self.now * 10**6}
        self._put("reviews", row | chance.choice(edits))

    def _delete(self):
        table = self._chance.choice(list(self.tables))
        self._gone.append((table, self._remove(table, self._some(table))))

    def _insert_again(self):
        if self._gone:
            table, row = self._gone.pop(self._chance.randrange(len(self._gone)))
            self._put(table, row | self._chance.choice([{}, {"pk": next(self._keys)}]))

    def _change_key(self):
        table = self._chance.choice(list(self.tables))
        self._put(table, self._remove(table, self._some(table)) | {"pk": next(self._keys)})

    def _change_party(self):
        """A new shop changes a joined id. A plain record could not say so, but by a delete."""
        number, chance = self._some("orders")["number"], self._chance
        edit = chance.choice([{"shop": chance.choice(_SHOPS)}, {"buyer": f"buyer {self.now % 40}"}])
        self._gone = [each for each in self._gone if each[1]["number"] != number]
        for table, rows in self.tables.items():
            for row in [each for each in rows.values() if each["number"] == number]:
                self._put(
                    table, (self._remove(table, row) if self.envelope == "plain" else row) | edit
                )

    def _some(self, table):
        """Often one of a few, so that changes pile up on a row."""
        rows = list(self.tables[table].values())
        return self._chance.choice(self._chance.choice([rows, rows[-2:]]))

    def _put(self, table, row):
        before, self.tables[table][row["pk"]] = self.tables[table].get(row["pk"]), row
        self._send(table, "u" if before else "c", before, row)

    def _remove(self, table, row):
        self._send(table, "d", self.tables[table].pop(row["pk"]), None)
        return row

    def _send(self, table, op, before, after, mark="false"):
        self._recent.append((table, op, before, after))
        framed = self._framings[table].records(op, before, after, self.now, mark)
        for key, value, headers in framed if self._connected else ():
            partition = zlib.crc32(key) % PARTITIONS
            self.records[table].append(Record(value, key, headers, partition, 0, self._stamp_ms))


def comparable(records):
    """The parts of sellers' records that the tables alone decide."""
    return {
        each["seller"]: {name: each["hidden"][name] for name in _COMPARED}
        | {name: each.get("summary", {}).get(name) for name in ("count", "average", "histogram")}
        for each in records
        if each["hidden"]["trades"] or each["hidden"]["ratings"]
    }


def _order_id(row):
    return f"{row['number']}:{row['shop']}"
