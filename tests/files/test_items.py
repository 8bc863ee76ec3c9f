"""Items and aspects, which are read only under their settings."""

import csv

import pytest

from repstream.errors import UsageError
from tests.support.exports import read
from tests.support.system import data_file

ITEMS = {"items": True}
ORDER = """\
order_id,buyer,seller,sku,parent_id,order_items,price,rating,delivery,care,date
7,ann,shop,mug-red,mug,"mug-red, rug",4,5,4,,2024-03-01
7,ann,shop,rug,0,"mug-red, rug",6,5,2,3,2024-03-01
"""


def test_each_item_of_an_order_has_its_own_rating(load):
    reading = load(ORDER, settings=ITEMS)
    assert reading.of("rating", "item", "parent") == [("mug-red", "mug"), ("rug", None)]
    assert len(set(reading.of("rating", "id"))) == 2
    [trade] = load(ORDER).of("transaction", "id")[:1]
    assert (
        reading.of("transaction", "id", "price", "items") == [(trade, 10, ["mug-red", "rug"])] * 2
    )
    assert (reading.fates, reading.warnings) == ({"counted": 2}, [])


def test_without_the_settings_nothing_new_is_read(load):
    fields = {name for event in load(ORDER).events for name in event}
    assert fields.isdisjoint(["item", "items", "parent", "aspects"])
    for columns, message in (("parent=parent_id", "items=true"), ("aspect.care=care", "lacks")):
        with pytest.raises(UsageError, match=message):
            load(ORDER, columns=columns)


def test_a_later_row_replaces_only_its_own_item(load):
    rows = ["7,mug,1,2024-03-01", "7,rug,3,2024-03-01", "7,mug,5,2024-03-02", "7,rug,3,2024-03-01"]
    content = "\n".join(["order,item,rating,date", *rows])
    reading = load(content, seller="s", settings=ITEMS)
    assert reading.fates == {"counted": 2, "replaced": 1, "repeated": 1}
    assert reading.of("rating", "item", "value") == [("mug", 1), ("rug", 3), ("mug", 5), ("rug", 3)]


def test_aspects_are_found_by_name_or_by_flag(load):
    settings = {"aspects": "delivery,price,speed", **ITEMS}
    reading = load(ORDER.replace(",6,", ",1,"), settings=settings, columns="aspect.speed=care")
    assert reading.of("rating", "aspects") == [
        {"delivery": 4, "price": 4},
        {"delivery": 2, "price": 1, "speed": 3},
    ]
    assert "aspect.speed" in load(ORDER, settings=settings).warnings[0]


def test_a_rival_for_an_aspect_is_named(load):
    content = "buyer,seller,rating,date,price,price_rating\nal,s,4,2024-03-01,2,5"
    [warning] = load(content, settings={"aspects": "price"}).warnings
    assert warning.endswith("give --columns aspect.price=price_rating")


def test_the_last_version_decides_the_aspects_too(load):
    rows = [f"k,al,s,4,2024-03-01,{care}" for care in (1, 5)]
    content = "\n".join(["review_id,buyer,seller,rating,date,care", *rows])
    assert load(content, settings={"aspects": "care"}).of("rating", "aspects") == [{"care": 5}]


def test_a_null_is_no_item_and_a_parent_is_no_float(load):
    content = "buyer,seller,rating,date,sku,parent_id\nal,s,4,@,NULL,\nbo,s,4,@,11,7.0"
    reading = load(content.replace("@", "2024-03-01"), settings=ITEMS)
    assert reading.of("rating", "item", "parent") == [(None, None), ("11", "7")]


def test_a_combined_order_has_the_mean_of_each_aspect(load):
    reading = load(ORDER, settings={"aspects": "delivery,care"})
    assert reading.of("rating", "aspects") == [{"care": 3, "delivery": 3}]


@pytest.mark.parametrize(("cell", "reason"), [("9", "out_of_scale"), ("slow", "malformed")])
def test_a_bad_aspect_costs_its_rating(load, cell, reason):
    reading = load(ORDER.replace(",2,3,", f",{cell},3,"), settings={"aspects": "delivery", **ITEMS})
    assert reading.refused == [(3, reason)]
    assert "delivery" in reading.rejections[0].message


@pytest.mark.parametrize(
    ("name", "aspects"), [("olist-lines.csv", []), ("beer-sample.csv", ["aroma", "taste"])]
)
def test_public_data_gives_a_rating_for_each_rated_row(name, aspects):
    reading = read(data_file(name), scale="0..5", settings={"aspects": aspects, **ITEMS})
    with data_file(name).open() as file:
        rows = [row for row in csv.DictReader(file) if row["rating"]]
    assert reading.of("rating", "ratee", "item", "value", "aspects") == [
        (
            r["seller"],
            r["product_id"],
            float(r["rating"]),
            {a: float(r[a]) for a in aspects} or None,
        )
        for r in rows
    ]
    assert len(set(reading.of("rating", "id"))) == len(rows)
