"""On public logs, the summaries equal SQL over a site's own table of reviews."""

import csv
import random
import sqlite3

import pytest

from repstream.times import parse_time
from tests.support.markets import START, action
from tests.support.markets_live import Running
from tests.support.model_checks import close_to
from tests.support.system import data_file

ASPECTS = ("aroma", "taste")
FIGURES = ("count", "average", "histogram", "recent", "aspects")


def reviews_in(name):
    """Times are moved, so that the last review is on day 0."""
    with data_file(name).open() as file:
        rows = [row for row in csv.DictReader(file) if row["rating"]]
    times = [parse_time(row["time"]) // 1_000_000 for row in rows]
    return [
        {
            "id": f"r{at}",
            "deal": row.get("order_id", f"t{at}"),
            "rater": row.get("buyer") or row["rater"],
            "seller": row["seller"],
            "item": row["product_id"],
            "value": float(row["rating"]),
            "time": time - max(times) + START,
            **{each: float(row[each]) if each in row else None for each in ASPECTS},
        }
        for at, (row, time) in enumerate(zip(rows, times, strict=True))
    ]


def events_of(review):
    parties = {"buyer": review["rater"], "seller": review["seller"]}
    rating = {"transaction": review["deal"], "ratee": review["seller"]}
    rating["aspects"] = {name: review[name] for name in ASPECTS if review[name] is not None}
    return [
        {"type": "transaction", "id": review["deal"], "time": review["time"]} | parties,
        {"type": "rating"} | review | rating,
    ]


def by_sql(database, key, as_of_s, step):
    tallies = [f"count({each}), avg({each})" for each in ASPECTS]
    for days in (30, 90, 365):
        recent = f"filter (where time >= {as_of_s - days * 86_400})"
        tallies.append(f"count(*) {recent}, avg(value) {recent}")
    bins = [f"{place * step:g}" for place in range(int(5 / step) + 1)]
    heights = [f"sum(round(value / {step:f}) * {step} = {each})" for each in bins]
    columns = ", ".join([key, "count(*), avg(value)", *tallies, *heights])
    found = {}
    for name, *row in database.execute(f"select {columns} from reviews group by {key}"):
        whole, *parts = ({"count": row[at], "average": row[at + 1]} for at in range(0, 12, 2))
        found[name] = whole | {
            "histogram": dict(zip(bins, row[12:], strict=True)),
            "recent": dict(zip(("30d", "90d", "365d"), parts[2:], strict=True)),
            "aspects": dict(zip(ASPECTS, parts[:2], strict=True)),
        }
    return found


@pytest.mark.parametrize(("name", "step"), [("olist-lines.csv", 1), ("beer-sample.csv", 0.5)])
def test_sellers_and_items_agree_with_sql_through_every_kind_of_change(name, step):
    reviews, rng = reviews_in(name), random.Random(1)
    database = sqlite3.connect(":memory:")
    database.execute(f"create table reviews ({', '.join(reviews[0])})")
    marks = ", ".join(f":{each}" for each in reviews[0])
    database.executemany(f"insert into reviews values ({marks})", reviews)
    shop = {"preset": "open", "items": True, "aspects": ",".join(ASPECTS), "histogram_step": step}
    market = Running(shards=3, scale="0..5", tick="30d", **shop)
    early, late = reviews[50:], reviews[:50]
    market.send(*(e for each in sorted(early, key=lambda r: r["time"]) for e in events_of(each)))
    market.reach(31).send(*(event for each in late for event in events_of(each)))

    def compare():
        as_of_s = (market.shards[0].closed + 1) * 30 * 86_400
        sellers = {name: record["summary"] for name, record in market.records().items()}
        for key, records in (("seller", sellers), ("item", market.items())):
            shown = {n: {f: r[f] for f in FIGURES} for n, r in records.items() if r["count"]}
            assert shown == close_to(by_sql(database, key, as_of_s, step))
            assert len(shown) > 200

    market.reach(61)
    compare()
    for at, review in enumerate(rng.sample(reviews, 100)):
        edit = review | {"value": rng.choice([1, 3.5, 4.5]), "time": START + 62 * 86_400}
        deal = {"transaction": review["deal"], "buyer": review["rater"], "seller": review["seller"]}
        kind, fields, rows = rng.choice(
            [
                ("retraction", {"rating": review["id"]}, "id = :id"),
                ("hold", {"rating": review["id"], "until": 2 * START}, "id = :id"),
                ("ban", {"user": review["rater"]}, "rater = :rater"),
                ("erase", {"user": review["rater"]}, "rater = :rater"),
                ("cancel", deal, "deal = :deal and seller = :seller"),
                (
                    "link",
                    {"user": review["rater"], "principal": review["seller"]},
                    "rater = :rater and seller = :seller",
                ),
                *[("edit", {}, "")] * 3,
            ]
        )
        if kind == "edit":
            database.execute("update reviews set value = :value, time = :time where id = :id", edit)
            market.send(events_of(edit)[1])
        elif kind != "link" or name.startswith("olist"):  # where each buyer has one seller
            database.execute(f"delete from reviews where {rows}", review)
            market.send(action(kind, 63 + at / 1000, **fields))
    market.restart().reach(121)
    compare()
