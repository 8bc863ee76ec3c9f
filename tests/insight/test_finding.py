import pytest

from repstream.insight import requests
from repstream.insight.answers import respond
from tests.support.shops import action, messy, replayed, sale

EVERY_WAY = ["id", "transaction", "user"]


def asked(replay, request):
    return respond(replay.report(), replay.shard, request)


def found(replay, text, by=EVERY_WAY, count=1000):
    return asked(replay, requests.search(text, by, count))


@pytest.mark.parametrize("finish", [False, True])
def test_a_search_agrees_with_the_sellers_ledger(finish):
    events = messy(1)
    replay = replayed(events, finish=finish)
    entries = replay.ledger("shop").entries
    for entry in [*entries[::9], *entries[-8:]]:
        (rating,) = found(replay, entry.id, ["id"])["ratings"]
        assert (rating["status"], rating["rater"]) == (entry.left_out or "counted", entry.rater)
        assert events[rating["source"]["line"]]["id"] == entry.id
    theirs = {each["id"]: each["status"] for each in found(replay, "shop")["ratings"]}
    assert theirs == {each.id: each.left_out or "counted" for each in entries}
    page = found(replay, "shop", count=3)
    assert page["total"] == len(entries)
    assert page["ratings"] == found(replay, "shop")["ratings"][:3]
    assert found(replay, "u4") == found(replay, "nobody") == {"total": 0, "ratings": []}  # erased


def test_an_order_finds_its_ratings_and_tells_whether_it_is_cancelled():
    trade, first = sale(1, "ann", 5, 0)
    events = [trade, first, first | {"id": "again", "time": first["time"] + 1}]
    events += [first | {"value": 1, "time": first["time"] + 2}, *sale(2, "bob", 5, 0)]
    cancel = action("cancel", 1, transaction="t2", buyer="bob", seller="shop")
    replay = replayed([*events, cancel])
    assert [(e["status"], e["reason"]) for e in found(replay, "t1")["ratings"]] == [
        ("rejected", "id_reused"),
        ("counted", None),
        ("replaced", None),
    ]
    deals = ("t1", "ann", "shop"), ("t2", "bob", "shop"), ("t2", "ann", "shop"), ("t1", "x", "shop")
    answers = [asked(replay, requests.transaction(*each)) for each in deals]
    assert answers == [{"cancelled": False}, {"cancelled": True}, None, None]


@pytest.mark.parametrize("preset", ["earned", "ebay"])
def test_a_seller_whose_ratings_all_wait_is_explained_but_only_to_the_operator(preset):
    events = sale(1, "ann", 1, 0)[1:]
    request, replay = requests.explanation("shop", [], 0, 10), replayed(events, preset=preset)
    explained = asked(replay, request)
    assert (explained["left_out"], explained["hidden"]["score"]) == ({"waiting": 1}, None)
    assert asked(replay, requests.about("rules", "shop")) is None
    assert asked(replayed([*events, action("erase", 1, user="shop")]), request) is None
