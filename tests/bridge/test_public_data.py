"""A public table gives the same scores through the bridge as from a file."""

import csv

import pytest

import repstream
from repstream.bridge.running.output import encode
from repstream.bridge.translation.translator import events_of, translators
from repstream.config import make_settings
from tests.support.bridging import as_record, change, plan_of
from tests.support.system import data_file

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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_olist_agrees_once_the_file_is_told_when_each_order_was_placed():
    with (path := data_file("olist-sample.csv")).open() as file:
        rows = enumerate(csv.DictReader(file))
        records = [as_record(change("r", row), b"%d" % n, offset=n) for n, row in rows]
    sources = translators(plan_of(PLAN), make_settings())
    outcomes = (outcome for each in sources for _, outcome in each.translate(records))
    bridged = repstream.score(encode([event for each in outcomes for event in events_of(each)]))
    assert bridged.sellers == repstream.score(path, columns="trade_time=purchase_time").sellers
    assert bridged.sellers != repstream.score(path).sellers
