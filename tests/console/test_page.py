"""The page in Chromium, against real servers and a real worker."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.support.console import FAKES, MARKUP, ODD_IDS, READ, WRITE

pytestmark = pytest.mark.servers


def enter(page, market, place=None, token=WRITE):
    page.goto(f"{market.url}#token={token}")
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    if place:
        page.goto(f"{market.url}#/{place}")


def figure(page, name):
    return page.locator(".tile", has=page.get_by_text(name, exact=True)).locator(".figure")


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(60):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the Tab key never reached {target}")


def test_from_a_warning_to_a_retraction_and_back_by_keyboard_alone(page, market):
    before, asked = market.hidden("shop")["ratings"], []
    page.on("request", lambda request: asked.append(request.url))
    enter(page, market)
    expect(page.get_by_role("region", name="Rejections")).to_contain_text("Out of scale")
    warning = page.locator(".warned li", has_text="Crowded origin")
    tab_to(page, warning.get_by_role("link", name="Review raters"))
    page.keyboard.press("Enter")

    tray = page.get_by_role("region", name="Selected raters")
    expect(tray).to_contain_text(f"{len(FAKES)} ratings fewer")
    expect(page.get_by_label(f"Select {FAKES[-1]}")).to_be_checked()
    tab_to(page, tray.get_by_role("button", name=f"Retract {len(FAKES)} ratings"))
    page.keyboard.press("Enter")
    page.keyboard.type("Kim")
    page.keyboard.press("Tab")
    page.keyboard.type("<i>one network</i>\n")
    expect(figure(page, "Ratings")).to_have_text(str(before - len(FAKES)))
    expect(page.get_by_text(f"Left out: {len(FAKES)} retracted")).to_be_visible()

    page.keyboard.press("Shift+Tab")
    expect(page.get_by_role("button", name="Undo")).to_be_focused()
    page.keyboard.press("Enter")
    expect(figure(page, "Ratings")).to_have_text(str(before))
    page.get_by_role("link", name="Orders").press("Enter")
    newest = page.locator(".entries > li")
    expect(newest.nth(0)).to_contain_text("Undo: <i>one network</i>")
    expect(newest.nth(1)).to_contain_text(
        re.compile("Retracted 24 ratings of shop.*Kim.*Overruled")
    )
    assert all(url.startswith(market.url) and WRITE not in url.partition("#")[0] for url in asked)


def test_a_ban_on_a_phone_is_undone_from_the_orders(page, market):
    page.set_viewport_size({"width": 360, "height": 740})
    before = market.hidden("shop")["ratings"]
    enter(page, market, "seller?id=shop")
    page.get_by_label(f"Select {FAKES[-1]}").check()
    page.get_by_label(f"Select {FAKES[-2]}").check()
    page.get_by_role("button", name="Show their ratings").click()
    page.locator(".tray").get_by_label(f"Select {FAKES[-2]}").click()
    page.get_by_role("button", name="Ban 1 rater").click()
    page.get_by_label("Your name").fill("Kim")
    page.get_by_label("Reason").fill("bought")
    page.get_by_role("button", name="Ban", exact=True).click()
    market.wait_for_hidden("shop", ratings=before - 1)
    page.get_by_role("link", name="Orders").click()
    page.locator(".entries > li", has_text="bought").get_by_role("button", name="Undo").click()
    page.keyboard.type("a mistake\n")
    market.wait_for_hidden("shop", ratings=before)

    for place in ("", "sellers?search=w", "orders", f"seller?id={'w' * 256}&viewer=buyer-0"):
        page.goto(f"{market.url}#/{place}")
        expect(page.locator(".loading")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, place


def test_sellers_are_searched_sorted_and_paged(page, market):
    enter(page, market)
    page.keyboard.press("/")
    rows = page.locator("tbody tr")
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
    page.goto(f"{market.url}#/seller?id=nobody")
    expect(page.get_by_text("Nobody of this id")).to_be_visible()


def test_the_way_in_the_read_token_and_a_lost_connection(page, market):
    page.goto(f"{market.url}#/seller?id=shop")
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("the token is wrong")
    page.keyboard.type(f"{READ}\n")
    page.get_by_label(f"Select {FAKES[-1]}").check()
    expect(page.get_by_text("Moderation needs the write token.")).to_be_visible()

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
