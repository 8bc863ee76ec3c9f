"""A public table gives the same scores through the bridge as from a file."""

import csv

import pytest

import repstream
from repstream.bridge.running.output import encode
from repstream.bridge.translation.translator import events_of, translators
from repstream.config import make_settings
from tests.support.bridging import as_record, change, plan_of
from tests.support.system import data_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAN = """
[[source]]
topic = "shop.lines"
type = "transaction"
fields = { id = ["order_id", "seller"], buyer = "buyer", seller = "seller", price = "price", \
time = "purchase_time" }

[[source]]
topic = "shop.lines"
type = "rating"
fields = { id = "@key", transaction = ["order_id", "seller"], rater = "buyer", ratee = "seller", \
value = "rating", time = "time" }
"""


def bridged(path, plan, **settings):
    with path.open() as file:
        rows = enumerate(csv.DictReader(file))
        records = [as_record(change("r", row), b"%d" % n, offset=n) for n, row in rows]
    sources = translators(plan_of(plan), make_settings(**settings))
    outcomes = (outcome for each in sources for _, outcome in each.translate(records))
    events = [event for each in outcomes for event in events_of(each)]
    return repstream.score(encode(events), **settings)


def test_olist_agrees_once_the_file_is_told_when_each_order_was_placed():
    sellers = bridged(path := data_file("olist-sample.csv"), PLAN).sellers
    assert sellers == repstream.score(path, columns="trade_time=purchase_time").sellers
    assert sellers != repstream.score(path).sellers


def test_items_and_aspects_agree():
    plan = """
    [[source]]
    topic = "shop.reviews"
    type = "rating"
    fields = { id = "@key", rater = "rater", ratee = "seller", value = "rating", time = "time", \
    item = "product_id", aspects.taste = "taste" }
    """
    settings = {"summary": "live", "items": True, "aspects": "taste", "scale": "0..5"}
    path = data_file("beer-sample.csv")
    items = bridged(path, plan, require_transaction=False, **settings).items
    assert sum(each["aspects.taste.count"] for each in items) > 900
    assert items == repstream.score(path, **settings).items
