import re

import orjson
import pytest
from playwright.sync_api import expect

from repstream.cli.main import main
from repstream.console import report
from tests.support.console import MARKUP, marketplace, trade


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_bytes(b"\n".join(map(orjson.dumps, marketplace())))
    return path


def test_a_report_shows_the_replay_and_asks_for_nothing(page, log, capfd):
    out, asked = log.with_name("out.html"), []
    out.touch(0o644)
    assert main(["replay", str(log), "--report", str(out), "--format=jsonl"]) == 0
    records = {r["seller"]: r for r in map(orjson.loads, capfd.readouterr().out.splitlines())}
    assert out.stat().st_mode & 0o077 == 0

    page.on("request", lambda request: asked.append(request.url))
    page.goto(out.as_uri())
    expect(page.get_by_text("This file holds hidden scores")).to_be_visible()
    expect(page.get_by_role("region", name="Rejections")).to_contain_text("Out of scale1")
    page.get_by_role("region", name="Cases").get_by_role("link", name="shop").click()
    expect(page.locator(".tiles")).to_contain_text(f"{records['shop']['hidden']['score']:.3f}")
    expect(page.locator(".plot polyline")).to_have_count(3)
    expect(page.get_by_role("region", name="Each rating").locator("tbody tr")).to_have_count(20)
    expect(page.get_by_text("This report has the newest 100 of 147 ratings.")).to_be_visible()
    expect(page.get_by_text("There is strong evidence against 24 of 25")).to_be_visible()
    page.evaluate("history.back()")  # Playwright misses this step in a file under Firefox
    page.locator(".case", has_text="A ring").get_by_role("link", name="Review").click()
    expect(page.locator(".ring .dot")).to_have_count(60)
    page.get_by_role("link", name="Sellers").click()
    page.get_by_label("Search").fill("<IMG")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name=MARKUP).click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    assert [url for url in asked if not url.startswith(("data:", out.as_uri()))] == []


def test_a_large_log_is_cut_with_warned_sellers_first(page, log, monkeypatch, capfd):
    monkeypatch.setattr(report, "MOST_LISTED", 10)
    monkeypatch.setattr(report, "DETAIL_BYTES", 75_000)
    out = log.with_name("out.html")
    assert main(["replay", str(log), "--report", str(out), "--format=jsonl"]) == 0
    records = map(orjson.loads, capfd.readouterr().out.splitlines())
    worst = min(records, key=lambda each: each["hidden"]["score"] or 1)["seller"]
    page.goto(f"{out.as_uri()}#/seller?id=shop")
    expect(page.get_by_text("It lists 10 of 52 sellers")).to_be_visible()
    expect(page.get_by_text("Crowded origin.")).to_be_visible()
    page.get_by_role("link", name="Sellers").click()
    expect(page.locator("tbody a")).to_have_count(10)
    page.locator("tbody a").nth(1).click()
    expect(page.locator(".tiles")).to_contain_text("Hidden score")
    expect(page.get_by_text("This report has no more on this seller.")).to_be_visible()
    page.goto(f"{out.as_uri()}#/sellers?sort=score&order=ascending")
    expect(page.locator("tbody a").first).to_have_text(worst)
    page.locator("tbody a").first.click()
    expect(page.get_by_role("region", name="Each rating")).to_be_visible()


def test_under_the_preset_a_report_shows_stars_and_the_earned_weights(page, log, shot, capfd):
    out = log.with_name("out.html")
    assert main(["explain", "shop", str(log), "--preset=earned", "--format=jsonl"]) == 0
    explained = orjson.loads(capfd.readouterr().out)
    assert main(["replay", str(log), "--preset=earned", "--report", str(out)]) == 0
    page.goto(f"{out.as_uri()}#/seller?id=shop")
    hidden, newest = explained["hidden"], explained["ratings"][0]
    expect(page.locator(".tiles")).to_contain_text(f"{hidden['earned']:.3f}★ {hidden['stars']:.1f}")
    expect(page.locator(".tiles")).to_contain_text(f"mean {hidden['mean']:.2f}")
    assert abs(newest["earned"]["weight"] - newest["weight"]) > 0.01
    expect(
        page.get_by_role("region", name="Each rating").locator("tbody tr").first
    ).to_contain_text(f"{newest['earned']['weight']:.3f}stake")
    shot("report")


def test_a_report_has_the_summary_and_its_figures_agree(page, tmp_path):
    log, out = tmp_path / "events.jsonl", tmp_path / "out.html"
    values = [5, 5, 5, 5, 5, 5, 2, 1]  # 4.125 lies halfway between two figures
    trades = (
        trade(f"t{n}", f"b{n % 6}", "shop", v, 9 * n, item="mug") for n, v in enumerate(values)
    )
    log.write_bytes(b"\n".join(orjson.dumps(event) for pair in trades for event in pair))
    assert main(["replay", str(log), "--preset=open", "--set=items=true", f"--report={out}"]) == 0
    page.goto(f"{out.as_uri()}#/seller?id=shop")
    expect(page.locator(".tiles .figure").first).to_have_text("4.12")
    shown = page.get_by_role("region", name="What shoppers see")
    expect(shown).to_contain_text(re.compile("★ 4.12 from 8 ratings.*mug84.12$"))
    why = page.get_by_role("region", name="Why this score")
    expect(why.locator("p")).to_contain_text("The plain average of 8 ratings is 4.12 stars.")
    said = re.findall(r"\(([+-][\d.]+)\)", why.locator("p").inner_text())
    changes = why.locator("td:nth-child(3)").all_inner_texts()[1:]
    changes = [float(each.replace("\u2212", "-")) for each in changes]
    assert said
    assert {*map(float, said)} <= {*changes}
    assert 4.12 + sum(changes) == pytest.approx(float(why.locator("td").last.inner_text()))


@pytest.mark.parametrize(
    ("hidden", "said", "left_out"),
    [
        ("median", "The cutoff drops those with over 1 rating: buyer-7 (2)", "Cutoff"),
        ("sporas", "Sporas starts at 0, and 146 steps bring it to", None),
    ],
)
def test_a_papers_score_is_explained_in_its_own_terms(page, log, shot, hidden, said, left_out):
    out = log.with_name("out.html")
    flags = ["--preset=papers", f"--set=hidden={hidden}", f"--report={out}"]
    assert main(["replay", str(log), *flags]) == 0
    page.goto(f"{out.as_uri()}#/seller?id=shop")
    ratings = page.get_by_role("region", name="Each rating")
    expect(ratings).to_contain_text(said)
    expect(ratings.locator("tr", has_text="upset")).to_contain_text(left_out or "→")
    expect(ratings.get_by_role("columnheader", name="Weight")).to_have_count(0)
    shot(hidden)


@pytest.mark.parametrize("name", ["events.jsonl", ".", "missing/out.html"])
def test_a_bad_path_is_refused_before_the_work(log, capfd, name):
    before = log.read_bytes()
    assert main(["replay", str(log), "--report", str(log.parent / name)]) == 2
    printed = capfd.readouterr()
    assert (printed.out, printed.err.count("\n"), log.read_bytes()) == ("", 1, before)
