"""Two signed-in moderators on one case, each in a browser of their own; and an erasure."""

import re
from datetime import datetime
from urllib.parse import quote, urlencode

import pytest
from playwright.sync_api import expect

from tests.support.console import ANA, DAYS, LEE, enter, trade
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers


def crowd(market, seller, numbers):
    """New accounts on one network bad-mouth the seller. Returns once the workers know."""
    before = (market.hidden(seller) or {"ratings": 0})["ratings"]
    trades = (
        trade(f"{seller}-r{n}", f"{seller}-fake-{n}", seller, 1, DAYS + 0.1 + n / 999, "192.0.2.9")
        for n in numbers
    )
    market.produce([event for pair in trades for event in pair], partition=0)
    market.wait_for_hidden(seller, ratings=before + len(numbers))


@pytest.fixture
def team(market, people):
    """Lee and Ana open a new case of 12 fakes, with all 12 ticked."""

    def open_case(seller):
        honest = (
            trade(f"{seller}-h{n}", f"{seller}-buyer-{n}", seller, 5, 5 + 2 * n, f"10.{n}.1.1")
            for n in range(20)
        )
        market.produce([event for pair in honest for event in pair], partition=0)
        market.wait_for_hidden(seller, ratings=20)
        crowd(market, seller, range(12))
        pages = people(), people()
        for page, token in zip(pages, (LEE, ANA), strict=True):
            enter(page, market, f"seller?id={seller}&review=1", token)
            expect(page.get_by_role("button", name="Ban 12 raters")).to_be_enabled()
        return pages

    return open_case


def begin(page, button):
    page.get_by_role("button", name=button, exact=True).click()
    expect(page.get_by_role("dialog")).to_be_visible()


def finish(page, text):
    page.get_by_role("dialog").get_by_role("textbox").first.fill(text)
    page.keyboard.press("Enter")


def do(page, button, text):
    begin(page, button)
    finish(page, text)
    expect(page.get_by_role("dialog")).to_have_count(0)


def refusal(page, text):
    finish(page, text)
    news = page.get_by_role("dialog").get_by_role("alert").inner_text()
    assert news.startswith("Nothing was done.")
    page.get_by_role("button", name="Look again").click()
    return news


def the_case(page):
    return page.get_by_role("region", name="The case")


def test_a_ban_ends_no_record_and_the_other_hears_of_it(market, team, shot):
    lee, ana = team("cafe")
    begin(ana, "Ban 12 raters")
    do(lee, "Ban 12 raters", "one network")
    market.wait_for_hidden("cafe", ratings=20)
    assert "Lee banned 12 users" in refusal(ana, "mine too")

    lee.get_by_role("link", name="Overview").click()
    lee.reload()
    queued = lee.locator(".case", has_text="cafe")
    expect(queued).to_contain_text("it can be resolved")
    queued.get_by_role("link", name="Review").click()
    begin(ana, "Dismiss")
    do(lee, "Resolve", "dealt with")
    finish(ana, "looks fine")
    expect(ana.get_by_role("alert")).to_contain_text("Lee resolved a case")
    shot("refused", ana)
    ana.get_by_role("button", name="Look again").click()
    for page in (lee, ana):
        expect(the_case(page)).to_contain_text("Resolved by Lee (signed in)")
        history = page.get_by_role("region", name="History").locator("li strong")
        expect(history).to_have_text(["Resolved a case", "Banned 12 users"])
    shot("resolved", ana)
    ana.goto(f"{market.url}#/?cases=decided")
    expect(ana.locator(".case", has_text="cafe")).to_contain_text("dealt with")


def test_old_ticks_and_a_late_dismissal_bury_nothing(market, api, team):
    lee, ana = team("deli")
    do(lee, "Ban 12 raters", "one network")
    lee.goto(f"{market.url}#/rater?id=deli-fake-3")
    do(lee, "Unban", "appealed")
    market.wait_for_hidden("deli", ratings=21)
    begin(ana, "Ban 1 rater")  # her page has caught up, but her ticks are old
    assert "Lee unbanned 1 user (deli-fake-3)" in refusal(ana, "fakes")

    again = [{"type": "ban", "user": "deli-fake-5"}]
    api.post("/v1/orders", json={"by": "kim", "reason": "a second time", "orders": again})
    ana.goto(f"{market.url}#/audit?search=deli-fake-5")
    entries = ana.locator(".entries > li")
    expect(entries).to_have_count(2)
    expect(entries.first.get_by_role("button", name="Undo")).to_have_count(0)
    expect(entries.last.get_by_role("button", name="Undo")).to_be_visible()

    crowd(market, "deli", range(12, 24))
    lee.goto(f"{market.url}#/seller?id=deli&review=1")
    begin(lee, "Dismiss")
    crowd(market, "deli", range(24, 124))
    assert "113 ratings are now in question, where you saw 13" in refusal(lee, "a school")
    expect(the_case(lee)).to_contain_text("113 ratings")


def test_a_case_is_open_while_it_has_holds(market, api, team, shot):
    def held(count):
        wait_for(lambda: api.get("/v1/sellers/bar/summary").json()["held"] == count)

    lee, ana = team("bar")
    begin(lee, "Hold 12 ratings")
    lee.get_by_label("For").select_option("3d")
    finish(lee, "checking")
    held(12)
    until = api.get("/v1/orders?count=1").json()["orders"][0]["until"]
    lapse = datetime.fromisoformat(until)
    expect(the_case(ana)).to_contain_text(f"12 held The first hold lapses on {lapse.day} ")
    expect(ana.get_by_role("button", name="Resolve")).to_be_disabled()
    expect(ana.get_by_role("region", name="What shoppers see")).to_contain_text("12 held")
    shot("held", ana)
    lee.get_by_role("link", name="Overview").click()
    expect(lee.locator(".case", has_text="bar")).to_contain_text(re.compile("average 5.*12 held"))
    lee.go_back()

    ana.get_by_role("button", name="Clear").click()
    for number in (0, 1):
        ana.locator(".suspect").get_by_label(f"Select bar-fake-{number}", exact=True).check()
    do(ana, "Retract 2 ratings", "confirmed")
    held(10)
    expect(the_case(lee)).to_contain_text("10 held")
    (case,) = (c["id"] for c in api.get("/v1/cases").json()["cases"] if c["held"] == 10)
    early = {"by": "kim", "decision": "resolved", "note": "too early"}
    assert "still held (10)" in api.post(f"/v1/cases/{case}/decision", json=early).json()["error"]
    do(lee, "Dismiss", "a school trip")
    held(0)
    market.wait_for_hidden("bar", ratings=30)
    expect(the_case(ana)).to_contain_text("Dismissed by Lee")
    assert case not in api.get("/v1/cases").text

    ana.goto(f"{market.url}#/reviews?search=bar-h3")  # an honest one, by hand
    do(ana, "Hold", "a complaint about it")
    expect(ana.locator("li .pill")).to_have_text("Held")
    ana.get_by_role("link", name="Overview").click()
    ana.locator(".case", has_text="1 held").get_by_role("link", name="Review").click()
    do(ana, "Dismiss", "it was fair")
    held(0)


@pytest.mark.slow
def test_a_bans_preview_names_who_else_moves_and_who_sells(market, api, team, shot):
    events = trade("side", "inn-fake-1", "stall-7", 1, DAYS + 0.1)
    market.produce(events + trade("own", "ann", "inn-fake-2", 5, DAYS + 0.1), partition=0)
    lee, _ = team("inn")
    expect(lee.locator(".tray")).to_contain_text("also moves 1 other seller, such as stall-7")
    shot("preview", lee)
    do(lee, "Ban 12 raters", "one network")
    do(lee, "Delist the 1 who also sell", "a rival")
    wait_for(lambda: not api.get("/v1/sellers/inn-fake-2/summary").json()["listed"])


def test_an_erased_id_is_on_no_page_route_or_export(market, api, people):
    name, address = "Gone/Person@x.example", "203.0.113.77"
    events = trade("g1", name, "stall-5", 1, DAYS + 0.1, address)
    events += trade("g2", name, "stall-6", 9, DAYS + 0.1, address)
    events += trade("g3", "ann", name, 4, DAYS + 0.1)
    market.produce(events, partition=0)
    market.wait_for_hidden(name, ratings=1)
    wait_for(lambda: address in api.get("/v1/rejected").text)
    for reason in (
        name.upper(),
        f"https://crm.example/u/{quote(name, safe='')}?x=1",
        f"user:{name}",
    ):
        orders = [{"type": kind, "user": name} for kind in ("ban", "unban")]
        api.post("/v1/orders", json={"by": "kim", "reason": reason, "orders": orders})
    lee, ana, place = people(), people(), f"rater?{urlencode({'id': name})}"
    enter(ana, market, place, ANA)
    expect(ana.get_by_role("button", name="Ban", exact=True)).to_be_visible()
    expect(ana.get_by_role("button", name="Erase…")).to_have_count(0)

    enter(lee, market, place, LEE)
    begin(lee, "Erase…")
    lee.get_by_label("Type their id").fill("Gone")
    finish(lee, f"{name} wished it")
    assert api.get("/v1/audit?search=Erased 1 user&count=1").text.count("wished") == 0
    lee.get_by_label("Type their id").fill(name)
    lee.keyboard.press("Enter")
    expect(lee.get_by_text("Erased 1 user.")).to_be_visible()
    wait_for(lambda: market.hidden(name) is None)

    texts = [lee.url, market.run("rejected").stdout, market.run("audit", "--format=csv").stdout]
    for place in (
        "",
        "sellers?search=gon",
        "reviews?search=g2",
        "rejected",
        "audit",
        "seller?id=stall-5",
    ):
        lee.goto(f"{market.url}#/{place}")
        lee.reload()
        expect(lee.locator("h1")).to_be_visible()
        expect(lee.locator(".loading")).to_have_count(0)
        texts.append(lee.content())
    searches = {"search": "g2", "viewer": "ann"}
    for path, operations in api.get("/openapi.json").json()["paths"].items():
        if "get" in operations and "{name}" not in path:
            names = {"seller": "stall-5", "rater": "ann", "rating": "g2", "case": "c", "item": "i"}
            entry = api.get("/v1/audit").json()["entries"][1]["id"]
            needed = (p["name"] for p in operations["get"].get("parameters", ()) if p["required"])
            query = {each: searches[each] for each in needed if each in searches}
            texts.append(api.get(path.format(**names, entry=entry), params=query).text)
    texts.append(api.get("/v1/audit/export?format=jsonl").text)
    assert sum("[erased]" in text for text in texts) >= 8
    assert [text[:200] for text in texts if "gone" in text.lower() or address in text] == []
    for route in ("audit", "rejected"):
        assert "[erased]" not in api.get(f"/v1/{route}", params={"search": name}).text
