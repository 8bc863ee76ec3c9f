"""The routes that a shop's own pages use, with no token."""

import http.server
import threading
from collections import Counter
from statistics import fmean
from urllib.parse import quote

import httpx
import orjson
import pytest
from playwright.sync_api import expect

from tests.support.console import PRODUCTS, enter, marketplace, running_console
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers
SUMMARY, ITEM = "/v1/sellers/shop/summary", f"/v1/items/{quote(PRODUCTS[1], safe='')}"
CACHED = [SUMMARY, ITEM, f"{ITEM}?format=jsonld", "/v1/best", "/v1/sellers/shop/badge.svg"]


@pytest.fixture
def shopper(market):
    with httpx.Client(base_url=market.url, timeout=60, trust_env=False) as client:
        yield client


def values(**fields):
    return [e["value"] for e in marketplace() if "value" in e and fields.items() <= e.items()]


def test_summaries_and_items_agree_with_the_list_of_reviews(market, shopper):
    found = {"ratee": [shopper.get(SUMMARY).json()]}
    found["item"] = shopper.post("/v1/items", json={"items": PRODUCTS}).json()["items"]
    for field, records in found.items():
        for record in records:
            listed = values(**{field: record.get("item", "shop")})
            assert record["count"] == len(listed)
            assert record["average"] == pytest.approx(fmean(listed))
            assert +Counter(record["histogram"]) == Counter(map(str, listed))
    (shop,) = found["ratee"]
    assert shop == orjson.loads(market.redis.get(f"{market.prefix}:public:summary:shop"))
    assert shop["aspects"] == {"delivery": {"count": 120, "average": 4.0}}
    assert shopper.get(ITEM).json() == found["item"][1]
    many = shopper.post("/v1/summaries", json={"sellers": [7, "shop"]}).json()
    assert many == {"summaries": [None, shop]}
    assert shopper.get("/v1/items/nothing").status_code == 404


def test_json_ld_is_an_aggregate_rating_or_nothing(shopper):
    answer, listed = shopper.get(f"{ITEM}?format=jsonld"), values(item=PRODUCTS[1])
    assert answer.headers["content-type"] == "application/ld+json"
    assert answer.json() == {
        **{"@context": "https://schema.org", "@type": "AggregateRating"},
        **{"ratingValue": fmean(listed), "ratingCount": len(listed)},
        **{"bestRating": 5, "worstRating": 1},
    }
    assert shopper.get("/v1/sellers/newcomer/summary").json()["count"] == 0
    assert shopper.get("/v1/sellers/newcomer/summary?format=jsonld").status_code == 404


def test_the_best_follow_the_sort_key(shopper):
    best = shopper.get("/v1/best?count=1000").json()["sellers"]
    names = [each["seller"] for each in best]
    summaries = shopper.post("/v1/summaries", json={"sellers": names}).json()["summaries"]
    keys = [each["sort_key"] for each in best]
    assert keys == [each["sort_key"] for each in summaries] == sorted(keys, reverse=True)
    assert shopper.get("/v1/best?start=2&count=3").json()["sellers"] == best[2:5]
    in_domain = shopper.get("/v1/best?domain=kitchen").json()["sellers"]
    assert [each["seller"] for each in in_domain] == ["shop"]
    items = shopper.get("/v1/best?of=items&domain=kitchen").json()["items"]
    assert sorted(each["item"] for each in items) == PRODUCTS


def test_an_answer_is_cached_until_it_changes(shopper, api):
    tags = {}
    for path in CACHED:
        whole, head = shopper.get(path), shopper.head(path)
        assert whole.headers["cache-control"].startswith("public, max-age=")
        assert (head.status_code, head.content) == (200, b"")
        tags[path] = head.headers["etag"]
        again = shopper.get(path, headers={"if-none-match": f'"old", W/{whole.headers["etag"]}'})
        assert (again.status_code, again.content, again.headers["etag"]) == (304, b"", tags[path])

    def send(kind):
        orders = [{"type": kind, "rating": "s2", "ratee": "shop"}]
        api.post("/v1/orders", json={"by": "kim", "reason": "a test", "orders": orders})

    count = shopper.get(ITEM).json()["count"]
    send("retraction")
    for path in (SUMMARY, ITEM):
        wait_for(lambda at=path: shopper.get(at, headers={"if-none-match": tags[at]}).is_success)
    send("restore")
    wait_for(lambda: shopper.get(ITEM).json()["count"] == count)


def test_a_misspelt_parameter_is_refused(shopper, api):
    for answer, cause in [
        (shopper.get("/v1/best?domian=kitchen"), "domian"),
        (shopper.get("/v1/best?of=buyers"), "of"),
        (shopper.get("/v1/best", params={"domain": "d" * 257}), "256"),
        (shopper.get(f"{SUMMARY}?fromat=jsonld"), "fromat"),
        (shopper.get(f"{ITEM}?format=xml"), "format"),
        (shopper.post("/v1/summaries?format=jsonld", json={"sellers": []}), "format"),
        (api.get("/v1/ratings/s1?seller=shop"), "seller"),
    ]:
        assert (answer.status_code, cause in answer.json()["error"]) == (422, True), cause
        assert answer.headers["cache-control"] == "no-store"


def test_only_a_listed_sites_page_reads_and_only_the_open_routes(market, page, tmp_path):
    site = http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler)
    threading.Thread(target=site.serve_forever, daemon=True).start()
    listed, other = (f"http://{host}:{site.server_port}" for host in ("127.0.0.1", "localhost"))
    read = """([url, options]) => fetch(url, options).then(
        (answer) => [answer.status, answer.headers.has("etag")], () => "refused")"""
    post = {"method": "POST", "headers": {"content-type": "application/json"}}
    asked = [
        (SUMMARY, {}),
        ("/v1/summaries", post | {"body": '{"sellers": ["shop"]}'}),
        ("/v1/items/nothing", {}),
        ("/v1/sellers/shop/hidden", {}),
    ]
    with site, running_console(market.environment(cors_origins=listed), tmp_path) as url:
        for origin, expected in (
            (listed, [[200, True], [200, False], [404, False], "refused"]),
            (other, ["refused"] * len(asked)),
        ):
            page.goto(origin)  # an error page, which has the site's origin all the same
            assert [page.evaluate(read, [url + at[1:], how]) for at, how in asked] == expected
        site.shutdown()


def test_the_console_shows_what_shoppers_see_and_delists(market, shopper, api, page, shot):
    def best():
        return [each["seller"] for each in shopper.get("/v1/best?count=1000").json()["sellers"]]

    listed, ranked = values(ratee="shop"), best()
    enter(page, market, "seller?id=shop")
    card = page.get_by_role("region", name="What shoppers see")
    expect(card).to_contain_text(f"★ {round(fmean(listed), 2):g} from {len(listed)} ratings")
    expect(card).to_contain_text(f"Place {ranked.index('shop') + 1} of {len(ranked)}")
    own = [values(ratee="shop", item=item) for item in PRODUCTS]
    rows = [f"{i}{len(v)}{round(fmean(v), 2):g}" for i, v in zip(PRODUCTS, own, strict=True)]
    expect(card.locator("tbody tr")).to_have_text(rows)
    shot("shopfront")

    card.get_by_role("button", name="Delist").click()
    page.get_by_label("Your name").fill("Kim")
    page.get_by_label("Reason").fill("counterfeits")
    page.keyboard.press("Enter")
    expect(card).to_contain_text("They are in no ranking")
    wait_for(lambda: "shop" not in best())
    assert shopper.get(SUMMARY).json()["listed"] is False
    assert "shop" not in shopper.get("/v1/ranking?count=1000").text
    page.get_by_role("button", name="Undo").click()
    wait_for(lambda: best() == ranked)
    entries = api.get("/v1/audit?search=counterfeits").json()["entries"]
    assert [each["title"] for each in entries] == ["Relisted 1 user", "Delisted 1 user"]
