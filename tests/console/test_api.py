from urllib.parse import quote
from xml.etree import ElementTree

import orjson
import pytest

from repstream.console.gate import MAX_BODY_BYTES
from tests.support.console import DAYS, FAKES, MARKUP, ODD_IDS, READ, trade
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers
SIGNED = {"by": "kim", "reason": "a test"}


def path_of(seller, part=""):
    if seller in (".", ".."):
        return f"/v1/sellers/-{part}?id={seller}"
    return f"/v1/sellers/{quote(seller, safe='')}{part}"


def test_every_id_reaches_its_own_seller_in_every_route(market, api):
    for seller in ODD_IDS:
        assert api.get(path_of(seller)).json() == market.public(seller)
        assert api.get(path_of(seller, "/hidden")).json() == market.hidden(seller)
        for part in ("/timeline", "/explanation"):
            assert api.get(path_of(seller, part)).json()["seller"] == seller
        preview = api.post(path_of(seller, "/preview"), json={"raters": ["buyer-0"]}).json()
        assert preview["without"]["ratings"] == market.hidden(seller)["ratings"] - 1
        listed = api.get("/v1/sellers", params={"search": seller}).json()
        assert listed["sellers"][0]["seller"] == seller
    assert api.get("/v1/sellers/nobody").status_code == 404
    assert api.get("/v1/sellers/%FF").status_code == 422


def test_anyone_reads_many_scores_the_ranking_and_a_badge(market, api):
    del api.headers["authorization"]
    many = api.post("/v1/scores", json={"sellers": ["shop", 7, MARKUP, "shop"]}).json()["scores"]
    assert many == [market.public("shop"), None, market.public(MARKUP), market.public("shop")]
    best = market.redis.zrevrange(f"{market.prefix}:public:ranking", 2, 4, withscores=True)
    ranking = api.get("/v1/ranking?start=2&count=3").json()["sellers"]
    assert [(each["seller"].encode(), each["score"]) for each in ranking] == best
    badge = ElementTree.fromstring(api.get(path_of(MARKUP, "/badge.svg")).text)
    assert "★ 4.1 · 9 ratings" in badge.itertext()
    assert "no score yet" in api.get("/v1/sellers/newcomer/badge.svg").text


def test_each_route_asks_for_the_token_it_needs(api):
    del api.headers["authorization"]
    open_routes = set()
    for path, operations in api.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            url = path.format(
                seller="shop", name="event", rater="ann", case="c", entry="e", item="i", rating="r"
            )
            nobody, wrong, reader = (
                api.request(method, url, json={}, headers=headers).status_code
                for headers in ({}, *({"authorization": f"Bearer {t}"} for t in ("no", READ)))
            )
            if nobody != 401:
                open_routes.add(operation["operationId"])
                continue
            assert wrong == 401
            assert (reader == 403) == (
                operation["operationId"] in ("moderate", "publish", "decide")
            )
    assert open_routes == {
        *("health", "json_schema", "public_score", "public_scores", "ranking", "score_badge"),
        *("summary", "summaries", "item", "items", "best"),
    }


def test_a_large_body_is_refused_with_or_without_a_length(api):
    body = b'{"sellers":["shop"]}'.ljust(MAX_BODY_BYTES)
    headers = {"content-type": "application/json"}
    for content, status in ((body, 200), (body + b" ", 413), (iter([body, b" "]), 413)):
        assert api.post("/v1/scores", content=content, headers=headers).status_code == status
    assert api.post("/v1/scores", json={"sellers": ["a"] * 1001}).status_code == 422
    assert api.get("/v1/ranking?count=1001").status_code == 422


def test_a_ban_does_what_its_preview_said_is_recorded_and_can_be_undone(market, api):
    before = market.hidden("shop")
    preview = api.post("/v1/sellers/shop/preview", json={"raters": FAKES}).json()
    assert {each["rater"] for each in preview["ratings"]} == set(FAKES)

    def send(kind):
        orders = [{"type": kind, "user": fake} for fake in FAKES]
        return api.post("/v1/orders", json={**SIGNED, "orders": orders}).json()["batch"]

    ban = send("ban")
    after = market.wait_for_hidden("shop", ratings=before["ratings"] - len(FAKES))
    assert (after["mean"], after["sporas"]) == tuple(
        map(preview["without"].get, ("mean", "sporas"))
    )
    unban = send("unban")
    market.wait_for_hidden("shop", ratings=before["ratings"], mean=before["mean"])

    events = [orjson.loads(value) for _, value in market.records("moderation")]
    recorded = [(e["by"], e["reason"]) for e in events if e.get("batch") == ban]
    assert recorded == [("kim", "a test")] * len(FAKES)
    listed = api.get("/v1/orders", params={"count": 2 * len(FAKES)}).json()["orders"]
    stands = [(each["batch"], each["stands"]) for each in listed]
    assert stands == [(unban, True)] * len(FAKES) + [(ban, False)] * len(FAKES)


def test_an_action_needs_who_why_and_a_usable_id(api):
    ban = {"type": "ban", "user": "x"}
    for body, cause in [
        ({"by": "kim", "orders": [ban]}, "reason"),
        ({"reason": "why", "orders": [ban]}, "by"),
        ({**SIGNED, "by": " ", "orders": [ban]}, "by"),
        ({**SIGNED, "orders": [ban, {**ban, "user": "é" * 200}]}, "256 bytes"),
        ({**SIGNED, "orders": [{"type": "hold", "rating": "r"}]}, "until"),
        ({**SIGNED, "orders": [{"type": "hold", "rating": "r", "until": "2020-01-01"}]}, "until"),
        ({**SIGNED, "orders": [{"type": "retraction", "rating": "r", "seller": "a"}]}, "seller"),
    ]:
        response = api.post("/v1/orders", json=body)
        assert (response.status_code, cause in response.json()["error"]) == (422, True)
    assert "x" not in [each.get("user") for each in api.get("/v1/orders").json()["orders"]]


def test_published_events_count_and_an_erased_id_is_not_listed(market, api):
    events = trade("new", "ann", 2**70, 5, DAYS + 0.1) + trade("bad", "ann", 2**70, 6, DAYS + 0.1)
    answer = api.post("/v1/events", json={**SIGNED, "events": events}).json()
    assert [(each["index"], each["reason"]) for each in answer["rejected"]] == [(3, "out_of_scale")]
    market.wait_for_hidden(2**70, ratings=1, trades=2)
    assert any(b'"by":"kim","reason":"a test"' in value for _, value in market.records("ratings"))
    sneaked = {"type": "watermark", "time": 0}
    assert api.post("/v1/events", json={**SIGNED, "events": [sneaked]}).status_code == 422

    api.post("/v1/orders", json={**SIGNED, "orders": [{"type": "erase", "user": 2**70}]})
    wait_for(lambda: market.hidden(2**70) is None)
    newest = api.get("/v1/orders?count=1").json()["orders"][0]
    assert (newest["type"], newest["user"]) == ("erase", None)


def test_the_list_is_merged_across_shards_and_pages(market, api):
    whole = api.get("/v1/sellers?sort=score&order=ascending&count=1000").json()
    assert whole["total"] == len(whole["sellers"]) > 50
    scores = [market.hidden(each["seller"])["score"] for each in whole["sellers"]]
    assert scores == sorted(scores, key=lambda score: 2 if score is None else score)
    pages = [
        api.get(f"/v1/sellers?sort=score&order=ascending&count=7&start={start}").json()["sellers"]
        for start in range(0, whole["total"], 7)
    ]
    assert [row for page in pages for row in page] == whole["sellers"]
