"""`up --demo`. The first test leaves the README's picture, `console.png`, in its folder."""

import httpx
import pytest
from playwright.sync_api import expect

from repstream.cli.main import main
from tests.support.servers import Up, wait_for

FAKES = 48  # of the first attack


@pytest.mark.servers
def test_the_demo_holds_an_attack_that_a_ban_confirms_and_leaves_nothing(tmp_path, page):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with Up(tmp_path, "--demo", env={"TMPDIR": str(scratch)}) as up:
        assert up.ready["prefix"] == "repstream-demo"
        url, _, token = up.ready["console"].partition("#token=")
        headers = {"authorization": f"Bearer {token}"}
        with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as api:

            def attacked():
                cases = api.get("/v1/cases").json().get("cases", [])
                return next((each for each in cases if each["held"] == FAKES), None)

            case = wait_for(attacked, 120, 0.3)
            seller = case["sellers"][0]["seller"]
            review = api.get(f"/v1/cases/{case['id']}").json()
            held = [each["rater"] for each in review["suspects"] if each["held"]]
            assert all(rater.startswith("fake-") for rater in held)
            assert len(review["history"]) <= 4  # a day's holds are one entry
            assert api.get("/v1/best?of=items").json()["items"]

            page.set_viewport_size({"width": 1120, "height": 828})
            page.goto(up.ready["console"])
            page.get_by_role("link", name=seller, exact=True).click()
            shown = page.get_by_role("region", name="What shoppers see")
            expect(shown).to_contain_text(f"{FAKES} held")
            expect(shown.locator("tbody tr")).to_have_count(3)
            expect(page.get_by_role("region", name="Why this score")).to_contain_text("stars")
            page.screenshot(path=tmp_path / "console.png")
            page.close()

            orders = [{"type": "ban", "user": rater} for rater in held]
            ban = {"by": "kim", "reason": "fakes", "orders": orders}
            assert api.post("/v1/orders", json=ban | {"by": "Automod"}).status_code == 403
            api.post("/v1/orders", json=ban)
            wait_for(lambda: api.get(f"/v1/sellers/{seller}/summary").json()["held"] == 0)
            # Dated today, the ban would not reach a public score for years of the demo's time.
            dated = api.get("/v1/orders").json()["orders"][0]["time"]
            assert dated < "2018"
            wait_for(lambda: (api.get("/v1/status").json()["closed"] or "") > dated, 60, 0.3)
            assert api.get("/v1/status").json()["rejected"] == {}
        up.process.terminate()
        assert up.process.wait(90) == 0
    assert not up.folder.exists()
    assert not list(scratch.glob("repstream-demo-*"))


def test_the_demo_keeps_away_from_real_data(dead, tmp_path, capsys):
    up = ["up", "--kafka-port=0", "--redis-port=0", "--console-port=0"]
    for words in (
        ["console", "--port=0", f"--broker={dead}", f"--redis=redis://{dead}"],
        [*up, f"--dir={tmp_path}"],
        [*up, "--no-console"],
    ):
        assert main([*words, "--demo"]) == 2
        assert "--demo" in capsys.readouterr().err
