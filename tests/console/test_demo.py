import httpx
import pytest

from repstream.cli.main import main
from tests.support.servers import Up, wait_for


@pytest.mark.servers
def test_the_demo_runs_an_attack_that_a_ban_undoes_and_leaves_nothing(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with Up(tmp_path, "--demo", env={"TMPDIR": str(scratch)}) as up:
        assert up.ready["prefix"] == "repstream-demo"
        url, _, token = up.ready["console"].partition("#token=")
        headers = {"authorization": f"Bearer {token}"}
        with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as api:

            def crowded():
                alerts = api.get("/v1/alerts").json().get("alerts", [])
                return next((each for each in alerts if each["alert"] == "crowded_origin"), None)

            def fake_ratings():
                body = {"raters": warning["raters"]}
                return api.post(f"/v1/sellers/{warning['seller']}/preview", json=body).json()

            warning = wait_for(crowded, 120, 0.3)
            assert "stars" in api.get(f"/v1/sellers/{warning['seller']}/hidden").text
            assert all(rater.startswith("fake-") for rater in warning["raters"])
            orders = [{"type": "ban", "user": rater} for rater in warning["raters"]]
            api.post("/v1/orders", json={"by": "kim", "reason": "fakes", "orders": orders})
            wait_for(lambda: fake_ratings()["removed"] == 0, 60, 0.3)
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
