import re

import pytest

from repstream.bridge.base.plan import check_against
from repstream.config import make_settings
from repstream.errors import UsageError
from tests.support.bridging import ORDERS, REVIEWS, outcomes, plan_of, review, translator_of
from tests.support.scoring import record_of


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "there is no [[source]]"),
        ("[source]\ntopic = 'a'", "`source` must be written [[source]]"),
        ("source = [1]", "source 1: it must be a table"),
        (ORDERS + REVIEWS + "filter = 1", "source 2: 'filter' is no key; there are topic,"),
        (REVIEWS.replace('"rating"', '"review"'), "'review' is no type"),
        (REVIEWS.replace("fields.rater", "fields.buyer"), "'buyer' is no field of a rating"),
        (REVIEWS.replace('fields.time = "updated_at"', ""), "a rating needs `time`"),
        (REVIEWS.replace('"stars"', "5"), "a fixed value goes in `constants`"),
        (REVIEWS.replace('"stars"', '["a", "b"]'), "`value` of shop.reviews takes one path"),
        (REVIEWS + "constants = { value = 5 }", "both in `fields` and in `constants`"),
        (REVIEWS + "constants = { trust = 2 }", "`trust` of shop.reviews must lie between 0 and 1"),
        (REVIEWS + "fields.parent = 'model'", "`parent` needs `item`"),
        (REVIEWS + "fields.value2.a = 'x'", "'value2.a' is no field of a rating"),
        (REVIEWS + "where = 'status = 1'", "`where` must be a table"),
        (REVIEWS + "where = { status = [] }", "`status` in `where` must be text"),
        (REVIEWS + "format = 'avro'", "avro needs a [registry]"),
        (REVIEWS + "schema = 'absent.avsc'", "absent.avsc: No such file"),
        (REVIEWS + "schema = 'shop.toml'\nformat = 'protobuf'", "the name of its `message`"),
        ("name = 'a b'" + REVIEWS, "`name` takes up to 40 letters"),
        ("registry = 'localhost:8081'" + REVIEWS, "starts with http://"),
        ("registry = '${NOT_SET_ANYWHERE}'" + REVIEWS, "needs the variable NOT_SET_ANYWHERE"),
        (REVIEWS + "[registry]\nurl = 'http://127.0.0.1:1'\ntypo = 1", "properties: typo"),
    ],
)
def test_a_fault_in_the_file_is_named(text, words):
    with pytest.raises(UsageError, match=re.escape(words)):
        translator_of(text)


def test_the_registry_takes_its_password_from_a_variable_and_never_shows_it(monkeypatch):
    monkeypatch.setenv("LOGIN", "user:sesame")
    plan = plan_of(REVIEWS + "[registry]\nurl = 'http://a'\nbasic.auth.user.info = '${LOGIN}'")
    assert plan.registry == {"url": "http://a", "basic.auth.user.info": "user:sesame"}
    assert "sesame" not in repr(plan)


def test_what_cannot_work_under_the_settings():
    alone = plan_of(REVIEWS.replace('fields.transaction = "order_id"', ""))
    with pytest.raises(UsageError, match="require_transaction=false"):
        check_against(alone, make_settings())
    assert check_against(alone, make_settings(require_transaction=False)) == []
    assert "no source gives transactions" in check_against(plan_of(REVIEWS), make_settings())[0]
    products = plan_of(ORDERS + REVIEWS + 'fields.item = "sku"\nfields.aspects.fit = "fit"')
    assert len(check_against(products, make_settings(aspects="delivery"))) == 2
    assert check_against(products, make_settings(items=True, aspects="fit")) == []
    with pytest.raises(UsageError, match="a topic that the bridge writes to"):
        check_against(plan_of(ORDERS.replace("shop.orders", "repstream.ratings")), make_settings())


def test_imported_ratings_need_no_transaction_where_that_is_allowed():
    text = REVIEWS.replace('fields.transaction = "order_id"', "constants = { imported = true }")
    with pytest.raises(UsageError, match="allow_imported"):
        check_against(plan_of(text), make_settings())
    assert check_against(plan_of(text), make_settings(allow_imported=True)) == []
    translator = translator_of(text, allow_imported=True)
    found = outcomes(translator, review(stars=5), review(stars=2))
    record = record_of([event for each in found for event in each], allow_imported=True)
    assert (record["hidden"]["ratings"], record["hidden"]["mean"]) == (1, 2)
