"""The page in a browser, against real servers and a real worker."""

import re
from urllib.parse import urlencode

import httpx
import orjson
import pytest
from playwright.sync_api import expect

from tests.support.console import (
    CLIENTS,
    DAYS,
    FAKES,
    FARM,
    LEE,
    MARKUP,
    ODD_IDS,
    READ,
    TRICKY,
    enter,
    running_market,
    trade,
)
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers


def figure(page, name):
    return page.locator(".tile", has=page.get_by_text(name, exact=True)).locator(".figure")


def tab_to(page, target, most=60):
    expect(target).to_be_visible()
    for _ in range(most + 1):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the Tab key never reached {target}")


def test_from_a_case_to_a_retraction_a_decision_and_back_by_keyboard_alone(
    page, market, shot, downloads
):
    before, asked = market.hidden("shop")["ratings"], []
    page.on("request", lambda request: asked.append(request.url))
    enter(page, market, token=LEE)
    expect(page.get_by_role("region", name="Rejections")).to_contain_text("Out of scale")
    expect(page.get_by_role("region", name="Public scores")).to_contain_text("no set time")
    case = page.locator(".case", has_text="Crowded origin")
    tab_to(page, case.get_by_role("link", name="Review"))
    shot("overview")
    page.keyboard.press("Enter")

    tray = page.get_by_role("region", name="Selected raters")
    expect(tray).to_contain_text(f"{len(FAKES)} ratings fewer")
    expect(page.locator(".suspect").first).to_contain_text("One of 24 accounts on one network")
    shot("seller")
    tab_to(page, page.get_by_role("button", name="No evidence (1)"))
    page.keyboard.press("Enter")
    honest = page.locator(".suspect", has_text="buyer-7")
    expect(honest).to_contain_text("Has dealt with")
    expect(honest.get_by_role("checkbox")).not_to_be_checked()
    tab_to(page, page.get_by_role("button", name="Select the 24 with strong evidence"))
    page.keyboard.press("Enter")
    tab_to(page, tray.get_by_role("button", name=f"Retract {len(FAKES)} ratings"), most=3)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("under your name, Lee")
    page.keyboard.type("<i>one network</i>\n")
    expect(figure(page, "Ratings")).to_have_text(str(before - len(FAKES)))
    expect(page.get_by_text(f"Left out: {len(FAKES)} retracted")).to_be_visible()

    expect(page.get_by_text("This case is no longer up.")).to_be_visible()
    page.get_by_role("button", name="Resolve").press("Enter")
    page.keyboard.type("retracted them\n")
    expect(page.get_by_text("Resolved by Lee (signed in)")).to_be_visible()
    page.get_by_role("link", name="Audit").press("Enter")
    expect(page.locator("h1")).to_have_text("Audit")
    newest = page.locator(".entries > li")
    expect(newest.nth(0)).to_contain_text("Resolved a case · shop")
    tab_to(page, newest.nth(1).get_by_role("button", name="Show all"))
    page.keyboard.press("Enter")
    expect(newest.nth(1).locator("tbody tr")).to_have_count(len(FAKES))
    shot("audit")
    tab_to(page, newest.nth(1).get_by_role("button", name="Undo"), most=1)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_visible()
    page.keyboard.type("a mistake\n")
    expect(newest.nth(2)).to_contain_text(
        re.compile("Retracted 24 ratings of shop.*<i>one network</i>Lee .signed in.*Overruled")
    )
    market.wait_for_hidden("shop", ratings=before)
    page.keyboard.press("/")
    page.keyboard.type("ONE NETWORK")
    expect(newest).to_have_count(1)
    page.get_by_role("button", name="Export CSV").press("Enter")
    saved = wait_for(lambda: [f for f in downloads.iterdir() if f.suffix in ("", ".csv")])[0]
    wait_for(lambda: saved.read_text().count("\n") == 1 + len(FAKES))
    assert saved.read_text().startswith("\ufeffsent,")
    page.get_by_role("link", name="Overview").press("Enter")
    expect(case).to_contain_text("New evidence")  # the undo has brought it back
    assert all(market.url.rstrip("/") in u and LEE not in u.partition("#")[0] for u in asked)


@pytest.mark.slow
def test_a_ring_is_banned_and_dismissed_on_a_phone(page, market, shot):
    page.set_viewport_size({"width": 360, "height": 740})
    before = market.hidden(CLIENTS[0])["ratings"]
    enter(page, market)
    shot("overview")
    page.locator(".case", has_text="A ring across 5").get_by_role("link", name="Review").click()
    expect(page.locator(".ring .dot")).to_have_count(len(FARM) * len(CLIENTS))
    page.get_by_label(f"Select {FARM[0]}", exact=True).click()
    page.get_by_role("link", name=FARM[1], exact=True).click()  # the selection outlasts a look
    expect(page.locator("tbody tr")).to_have_count(len(CLIENTS))
    page.go_back()
    page.get_by_role("button", name="Show each seller").click()
    expect(page.locator(".tray tbody tr")).to_have_count(len(CLIENTS))
    shot("ring")
    page.get_by_role("button", name="Ban 11 raters").click()
    page.get_by_label("Your name").fill("Kim")
    page.get_by_label("Reason").fill("bought")
    page.get_by_role("button", name="Ban", exact=True).click()
    market.wait_for_hidden(CLIENTS[0], ratings=before - 11)
    expect(page.get_by_role("region", name="History")).to_contain_text("Banned 11 users")
    expect(page.get_by_text("real buyers")).to_have_count(0)
    page.get_by_role("button", name="Undo").click()
    market.wait_for_hidden(CLIENTS[0], ratings=before)

    page.get_by_role("link", name="Overview").click()
    ring = page.locator(".case", has_text="A ring across 5")
    ring.get_by_role("link", name="Review").click()
    # Until the undo shows in full, a dismissal is refused for the evidence that is still to come.
    expect(page.locator(".ring .dot")).to_have_count(len(FARM) * len(CLIENTS))
    page.get_by_role("button", name="Dismiss").click()
    page.keyboard.type("a book club\n")
    page.get_by_role("link", name="Back to the cases").click()
    expect(page.locator(".case").first).to_be_visible()
    expect(ring).to_have_count(0)
    page.get_by_label("Show").select_option("decided")
    expect(ring).to_contain_text("Dismissed by Kim (name as typed)")
    ring.get_by_role("button", name="Reopen").click()
    page.keyboard.type("not sure\n")
    expect(ring).to_have_count(0)

    for name, place in {
        "search": "sellers?search=w",
        "audit": "orders",
        "rejected": "rejected",
        "reviews": "reviews?search=buyer-7",
        "rater": f"rater?{urlencode({'id': FAKES[0]})}",
        "seller": "seller?id=shop&review=1",
        "long": f"seller?id={'w' * 256}&viewer=buyer-0",
    }.items():
        page.goto(f"{market.url}#/{place}")
        shot(name)


@pytest.mark.slow
def test_a_search_leads_to_a_rater_and_nothing_is_a_mystery(page, market, shot):
    enter(page, market, "sellers?find=1")
    page.get_by_label("Search").fill("FAKE</b>/2")
    expect(page.get_by_role("region", name="Raters").locator("tbody tr")).to_have_count(5)
    shot("search")
    page.get_by_label("Search").fill(FAKES[2])
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(FAKES[2])
    expect(page.get_by_role("region", name="Networks")).to_contain_text("Shared with 23 others")
    shot("rater")
    page.get_by_role("button", name="Ban").press("Enter")
    page.keyboard.type("Kim")
    page.keyboard.press("Tab")
    page.keyboard.type("fake\n")
    expect(page.get_by_role("button", name="Unban")).to_be_visible()
    page.get_by_role("button", name="Undo").press("Enter")
    expect(page.get_by_role("button", name="Ban", exact=True)).to_be_visible()

    page.get_by_role("link", name="shop").click()
    chart = page.get_by_role("region", name="Ratings a day")
    chart.get_by_role("img").press("Home")
    expect(chart.locator(".legend")).to_have_text("Negative 0Neutral 0Positive 31 Jan 2024")
    page.get_by_label("Range").select_option("30")
    expect(chart.locator("svg text").nth(-2)).to_have_text(re.compile("31 Jan|1 Feb"))
    page.get_by_label("Transaction", exact=True).fill("upsett")
    page.get_by_label("Buyer", exact=True).fill("buyer-7")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("no such transaction")
    page.get_by_label("Transaction", exact=True).fill("upset")
    page.get_by_role("button", name="Reinstate it").click()
    expect(page.get_by_role("alert")).to_have_text("It is not cancelled.")
    page.get_by_role("button", name="Cancel it").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    page.keyboard.type("refunded\n")
    expect(page.get_by_text("Left out: 1 cancelled")).to_be_visible()
    page.goto(f"{market.url}#/audit?search=Cancelled")
    page.locator(".entries > li", has_text="refunded").get_by_role("button", name="Undo").click()
    page.get_by_label("Reason").fill("paid after all")
    page.keyboard.press("Enter")
    expect(page.locator("#toast")).to_contain_text("Reinstated 1 transaction")

    page.goto(f"{market.url}#/rater?{urlencode({'id': TRICKY})}")
    expect(page.locator("h1")).to_have_text(r"pay\u202elap\u200b\u0020")
    page.get_by_role("link", name="Overview").click()
    page.locator(".case", has_text="A ring").get_by_role("link", name="Review").click()
    expect(page.get_by_role("button", name="Ban 12 raters")).to_be_visible()
    shot("ring")
    page.get_by_role("link", name="Overview").click()
    page.get_by_role("link", name="Out of scale").click()
    expect(page.locator(".entries > li").last).to_contain_text('"id":"too-high"')
    counts = page.get_by_label("Reason")
    expect(counts).to_contain_text("Out of scale (")
    before = int(re.search(r"Out of scale \((\d+)", counts.text_content())[1])
    market.produce(trade("too-low", "bob", "stall-2", 0, DAYS + 0.1)[1:], partition=0)
    expect(counts).to_contain_text(f"Out of scale ({before + 1})")
    shot("rejected")


def test_a_review_is_found_by_its_id_order_or_user_and_restored_alone(page, market, api, shot):
    lost = trade("lost", "ann", "stall-9", 4, DAYS + 0.1)[1] | {"transaction": "order-77"}
    market.produce([lost], partition=0)
    wait_for(lambda: api.get("/v1/ratings/lost").json().get("status") == "waiting")
    assert api.get("/v1/ratings/too-high").json()["reason"] == "out_of_scale"
    assert api.get("/v1/ratings/nothing").status_code == 404
    enter(page, market, "reviews")
    for search in ("lost", "order-77", "ann"):
        page.get_by_label("Search").fill(search)
        expect(page).to_have_url(re.compile(f"={search}$"))
        expect(page.locator("li", has_text="lost").locator(".pill")).to_have_text("Waiting")
    page.get_by_label("Search").fill("too-high")
    expect(page.get_by_role("region", name="Rejected")).to_contain_text("send it again")

    asked = []
    page.route("**/v1/orders*", lambda route: asked.append(route))
    page.reload()  # a loaded page may send a request before the route applies
    orders = [{"type": "retraction", "rating": each, "ratee": "shop"} for each in ("s1", "s2")]
    api.post("/v1/orders", json={"by": "kim", "reason": "abuse", "orders": orders})
    page.get_by_label("Search").fill("s1")
    page.get_by_role("button", name="Restore").click()
    page.get_by_label("Your name").fill("Kim")
    page.get_by_label("Reason").fill("it was fair")
    with page.expect_request("**/v1/orders*"):
        page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Cancel")).to_be_disabled()
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_be_visible()
    asked[0].continue_()
    expect(page.locator("li .pill")).to_have_text("Counted")
    shot("reviews")
    assert api.get("/v1/ratings/s2").json()["status"] == "retracted"
    api.post(
        "/v1/orders", json={"by": "kim", "reason": "x", "orders": [orders[1] | {"type": "restore"}]}
    )


def test_back_finds_the_tables_page_and_the_scroll_position(page, market):
    enter(page, market, "seller?id=shop")
    table = page.get_by_role("region", name="Each rating")
    table.get_by_role("button", name="Next").click()
    expect(table).to_contain_text("21–40 of")
    link = table.locator(".picker a").last
    expect(page.locator(".loading")).to_have_count(0)
    link.hover()
    scrolled = page.evaluate("scrollY")
    link.dispatch_event("click")  # which scrolls no further
    expect(page.get_by_role("region", name="Ratings given")).to_be_visible()
    page.go_back()
    expect(table).to_contain_text("21–40 of")
    assert scrolled > 500
    wait_for(lambda: abs(page.evaluate("scrollY") - scrolled) < 1, 20)  # Firefox has fractions


@pytest.mark.slow
def test_the_papers_window_and_then_no_worker_and_no_redis(
    kafka, redis_server, tmp_path_factory, page, people, shot
):
    folder = tmp_path_factory.mktemp("papers")
    with running_market(kafka, redis_server, folder, preset="papers") as market:
        seller, headers = people(), {"authorization": f"Bearer {READ}"}
        enter(seller, market, "seller?id=shop")
        expect(seller.get_by_text("The cutoff drops those with over 1 rating")).to_be_visible()
        found = httpx.get(
            f"{market.url}v1/sellers/shop/explanation", headers=headers, trust_env=False
        ).json()
        assert found == orjson.loads(market.run("explain", "shop", "--format=jsonl").stdout)
        assert (found["follows"], found["ratings"][0]["left_out"]) == ("median", "cutoff")

        enter(page, market)
        expect(page.locator(".tiles")).to_contain_text("caught up")
        page.get_by_text("Lag", exact=True).select_text()
        market.workers[0].kill()
        expect(page.locator(".tiles")).to_contain_text("a worker is not reporting")
        expect(page.get_by_text("caught up")).to_have_count(0)
        expect(seller.get_by_text("these scores may be out of date")).to_be_visible()
        shot("dead")

        market.redis.delete(*market.redis.keys(f"{market.prefix}:*"))
        expect(figure(page, "Sellers")).to_have_text("Unknown")
        seller.reload()
        expect(seller.get_by_role("alert")).to_contain_text("no worker has filled Redis")
        shot("empty")


def test_sellers_are_searched_sorted_and_paged(page, market):
    enter(page, market)
    page.keyboard.press("/")
    rows = page.locator("div.card tbody tr")
    expect(rows.first).to_contain_text("shop")
    page.keyboard.type("STALL")
    expect(page.get_by_text("1–25 of 40")).to_be_visible()
    page.get_by_role("button", name="Seller").press("Enter")
    expect(rows.first).to_contain_text("stall-0")
    expect(page.get_by_role("button", name="Seller")).to_be_focused()
    page.get_by_role("button", name="Next").click()
    expect(rows).to_have_count(15)
    page.reload()
    expect(page.get_by_text("26–40 of 40")).to_be_visible()
    page.get_by_label("Ratings").select_option("1000")
    expect(page.get_by_text("No seller matches.")).to_be_visible()
    page.get_by_label("Ratings").select_option("")
    page.get_by_label("Search").fill("..")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("..")


def test_awkward_ids_stay_text(page, market):
    enter(page, market)
    for seller in ODD_IDS:
        page.goto(f"{market.url}#/seller?{urlencode({'id': seller})}")
        expect(page.locator("h1")).to_have_text(seller)
        expect(figure(page, "Ratings")).to_have_text(str(market.hidden(seller)["ratings"]))
    page.goto(f"{market.url}#/seller?id=shop")
    page.get_by_label("Viewer", exact=True).fill("ann")
    page.keyboard.press("Enter")
    expect(page.locator(".paths title")).to_have_text(["ann", MARKUP, "stall-1", "shop"])
    expect(page.locator(".paths .edge")).to_have_count(4)
    expect(page.locator("main img, main b")).to_have_count(0)

    chart = page.get_by_role("region", name="Public and hidden score")
    chart.get_by_role("img").press("Home")
    expect(chart.locator(".when")).to_have_text("2 Jan 2024")
    page.goto(f"{market.url}#/seller?id=newcomer")
    expect(page.get_by_text("Nobody has rated this seller yet.")).to_be_visible()
    expect(figure(page, "Public score")).to_have_text("Not scored yet")
    page.goto(f"{market.url}#/seller?id=nobody")
    expect(page.get_by_text("Nobody of this id")).to_be_visible()


def test_the_way_in_the_read_token_and_a_lost_connection(page, market):
    page.goto(f"{market.url}#/seller?id=shop")
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("the token is wrong")
    page.keyboard.type(f"{READ}\n")
    page.get_by_label(f"Select {FAKES[0]}").first.check()
    expect(page.get_by_text("You may not moderate.")).to_be_visible()

    page.context.set_offline(True)
    page.get_by_role("link", name="Sellers").click()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.context.set_offline(False)
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("tbody tr")).to_have_count(25)

    page.get_by_role("button", name="dark theme").click()
    expect(page.locator("body")).to_have_css("background-color", "rgb(16, 19, 25)")
    page.get_by_role("button", name="Sign out").click()
    page.reload()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
