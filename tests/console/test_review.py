"""Raters, cases, decisions and the audit, through the API, the client and the commands."""

import csv
import io
from urllib.parse import quote

import orjson
import pytest

from repstream.cli.main import main
from repstream.client import Client, UsageError
from tests.support.console import CLIENTS, DAYS, FAKES, FARM, LEE, marketplace, trade
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers
AS_LEE = {"authorization": f"Bearer {LEE}"}


@pytest.fixture
def command(market, capfd):
    def run(*words):
        servers = [f"--{name}={market.settings[name]}" for name in ("broker", "redis")]
        assert main([*words, *servers, f"--set=prefix={market.prefix}"]) == 0
        return capfd.readouterr()

    return run


def case_of(api, seller, state="open"):
    cases = api.get("/v1/cases", params={"state": state}).json()["cases"]
    return next((each for each in cases if each["sellers"][0]["seller"] == seller), None)


def test_a_rater_is_joined_from_every_shard(market, api):
    given = [e for e in marketplace() if e.get("rater") == "buyer-0"][::-1]
    found = api.get("/v1/raters/buyer-0").json()
    assert (found["total"], found["trades"]) == (len(given), len(given))
    assert found["sellers"] == len({each["ratee"] for each in given})
    assert found["first_seen"] == "2024-01-01T00:00:00Z"
    assert {each["id"] for each in found["ratings"]} == {each["id"] for each in given}
    times = [each["time"] for each in found["ratings"]]
    assert times == sorted(times, reverse=True)
    for each in found["ratings"]:
        hidden = market.hidden(each["seller"])
        assert (each["score"], each["mean"]) == (hidden["score"], hidden["mean"])
    pages = [api.get(f"/v1/raters/buyer-0?count=4&start={at}") for at in range(0, len(given), 4)]
    assert [each for page in pages for each in page.json()["ratings"]] == found["ratings"]
    (network,) = api.get(f"/v1/raters/{quote(FAKES[0], safe='')}").json()["networks"]
    assert (network["count"], set(network["accounts"]) < set(FAKES[1:])) == (23, True)
    assert api.get("/v1/raters/nobody").status_code == 404
    searched = api.get("/v1/raters?search=buyer-11&count=3").json()
    assert (searched["raters"][0]["rater"], searched["more"]) == ("buyer-11", True)


def test_the_workers_find_the_ring_and_the_suspects_that_a_file_gives(market, api, command):
    cases = api.get("/v1/cases").json()["cases"]
    assert [each["stake"] for each in cases] == sorted((e["stake"] for e in cases), reverse=True)
    review = api.get(f"/v1/cases/{case_of(api, CLIENTS[0])['id']}").json()
    assert [each["seller"] for each in review["case"]["sellers"]] == CLIENTS
    assert {each["rater"] for each in review["suspects"] if each["selected"]} == set(FARM)
    suspects = api.get("/v1/sellers/shop/review").json()["suspects"]
    assert {each["rater"]: each["selected"] for each in suspects} == {
        **dict.fromkeys(FAKES, True),
        "buyer-7": False,
    }
    live, filed = (
        orjson.loads(command("alerts", *words, "--format=jsonl").out.splitlines()[-1])
        for words in ([], [str(market.save(marketplace()))])
    )
    assert live == filed
    assert (live["alert"], set(live["raters"]), live["sellers"]) == ("ring", set(FARM), CLIENTS)


def test_a_decision_holds_until_new_evidence_and_an_erasure_reaches_it(market, api):
    def crowd(numbers, day):
        events = [
            trade(f"k{n}", f"kid-{n}", "kiosk", 1, day + n / 999, "192.0.2.1") for n in numbers
        ]
        market.produce([each for pair in events for each in pair], partition=0)

    def erase(user):
        order = {"type": "erase", "user": user}
        api.post("/v1/orders", json={"reason": "asked", "orders": [order]}, headers=AS_LEE)

    def stored():
        return b"".join(filter(None, dict(market.records("decisions")).values()))

    crowd(range(8), DAYS + 0.1)
    wait_for(lambda: (case_of(api, "kiosk") or {}).get("ratings") == 8)
    decision = {"decision": "dismissed", "note": "A school, says kid-0's teacher (kid-1)."}
    url = f"/v1/cases/{case_of(api, 'kiosk')['id']}/decision"
    assert api.post(url, json=decision | {"by": "lee"}).status_code == 403
    assert api.post(url, json=decision | {"by": "kim"}, headers=AS_LEE).json()["by"] == "Lee"
    assert case_of(api, "kiosk") is None
    crowd([8], DAYS + 0.2)
    wait_for(lambda: case_of(api, "kiosk", "decided")["ratings"] == 9)
    crowd(range(9, 13), DAYS + 0.2)
    assert wait_for(lambda: case_of(api, "kiosk"))["decision"]["note"] == decision["note"]

    erase("kid-0")
    wait_for(lambda: b"says [erased]'s teacher (kid-1)" in stored())
    erase("kiosk")
    wait_for(lambda: b"kiosk" not in stored() and b"teacher" not in stored())
    assert api.get("/v1/audit?search=kiosk").json()["total"] == 0
    assert api.post("/v1/cases/nothing/decision", json=decision, headers=AS_LEE).status_code == 404


def test_a_held_ring_is_one_case_and_dismissing_it_releases_all(market, api):
    def cases():
        found = api.get("/v1/cases").json()["cases"]
        return [(c["kind"], c["held"]) for c in found if c["sellers"][0]["seller"] in CLIENTS]

    def decide(decision):
        body = {"decision": decision, "note": "a club", "seen": "now"}
        return api.post(f"/v1/cases/{ring}/decision", json=body, headers=AS_LEE).status_code

    (ring,) = (c["id"] for c in api.get("/v1/cases").json()["cases"] if c["kind"] == "ring")
    before = [market.hidden(each)["ratings"] for each in CLIENTS]
    holds = [
        {"type": "hold", "rating": f"c{place}-{number}", "ratee": client, "until": "90d"}
        for place, client in enumerate(CLIENTS)
        for number in range(len(FARM))
    ]
    api.post("/v1/orders", json={"reason": "a ring", "orders": holds}, headers=AS_LEE)
    wait_for(lambda: cases() == [("ring", len(holds))])
    assert api.get(f"/v1/cases/{ring}").json()["case"]["lapses"] > "2025"
    assert (decide("resolved"), decide("dismissed")) == (409, 200)
    wait_for(lambda: [market.hidden(each)["ratings"] for each in CLIENTS] == before)
    wait_for(lambda: cases() == [])
    assert decide("reopened") == 200


@pytest.mark.slow
def test_a_dismissed_case_stays_so_when_what_it_released_raises_warnings(market, api):
    def send(events, **scores):
        market.produce([each for pair in events for each in pair], partition=0)
        market.wait_for_hidden("deck", **scores)

    def crowd(numbers):
        return (trade(f"d{n}", f"d{n}", "deck", 1, DAYS + n / 99, "192.0.2.3") for n in numbers)

    def case():
        return api.get("/v1/sellers/deck/review").json()["case"]

    honest = (trade(f"e{n}", f"e{n}", "deck", 5 if n % 5 else 1, n / 2) for n in range(120))
    send([*honest, *crowd(range(30))], ratings=150)
    holds = [{"type": "hold", "rating": f"d{n}", "until": "3d"} for n in range(30)]
    api.post("/v1/orders", json={"reason": "a crowd", "orders": holds}, headers=AS_LEE)
    market.wait_for_hidden("deck", ratings=120)
    held, body = case(), {"decision": "dismissed", "note": "a school", "seen": "now"}
    api.post(f"/v1/cases/{held['id']}/decision", json=body, headers=AS_LEE)
    market.wait_for_hidden("deck", ratings=150)
    after = case()
    assert (held["alerts"], held["ratings"]) == ([], 30)
    assert (bool(after["alerts"]), after["ratings"] > 30) == (True, True)
    assert after["state"] == "dismissed"
    send(crowd(range(30, 60)), ratings=180)
    assert case()["state"] == "open"


@pytest.mark.slow
def test_a_ban_on_a_rings_case_is_news_on_its_sellers_own(market, api):
    def send(kind, **more):
        ban = {"type": kind, "user": FARM[0]}
        body = {"reason": "overlap", "orders": [ban], **more}
        assert api.post("/v1/orders", json=body, headers=AS_LEE).status_code == 202

    (ring,) = (c["id"] for c in api.get("/v1/cases").json()["cases"] if c["kind"] == "ring")
    before = market.hidden(CLIENTS[0])["ratings"]
    send("ban", case=ring)
    market.wait_for_hidden(CLIENTS[0], ratings=before - 1)
    newest = api.get(f"/v1/sellers/{CLIENTS[0]}/review").json()["history"][:1]
    send("unban")
    market.wait_for_hidden(CLIENTS[0], ratings=before)
    assert [(each["title"], each["reason"]) for each in newest] == [("Banned 1 user", "overlap")]


def test_thousands_are_banned_at_once_and_the_audit_has_them_all(market, api, command):
    raters = [f"{number:0>250}" for number in range(4000)] + FAKES
    preview = api.post("/v1/sellers/shop/preview", json={"raters": raters}).json()
    assert (preview["removed"], len(preview["retractable"])) == (len(FAKES), len(FAKES))
    orders = [{"type": "ban", "user": each} for each in raters]
    api.post("/v1/orders", json={"reason": "=1+1", "orders": orders}, headers=AS_LEE)
    market.wait_for_hidden("shop", ratings=preview["without"]["ratings"])
    assert api.post("/v1/sellers/shop/preview", json={"raters": raters}).json()["banned"] == raters
    command("unban", *FAKES, "--by=ana", "--reason=appealed")
    market.wait_for_hidden("shop", ratings=preview["now"]["ratings"])

    undo, ban = api.get("/v1/audit?count=2").json()["entries"]
    assert [undo[name] for name in ("by", "signed_in", "count")] == ["ana", False, len(FAKES)]
    assert [ban[name] for name in ("by", "signed_in", "standing")] == ["Lee", True, 4000]
    whole = api.get(f"/v1/audit/{ban['id']}?count=10000").json()["actions"]
    assert [each["user"] for each in whole] == raters
    exported = api.get("/v1/audit/export", params={"search": raters[3999]}).text
    assert exported[0] == "\ufeff"  # for spreadsheets
    exported = exported[1:]
    rows = list(csv.DictReader(io.StringIO(exported)))
    assert ({row["user"] for row in rows}, rows[0]["reason"]) == (set(raters), "'=1+1")
    assert command("audit", raters[3999], "--format=csv").out == exported
    del api.headers["authorization"]
    assert api.post("/v1/orders", json={"reason": "x", "orders": orders}).status_code == 413


def test_a_command_cancels_and_reinstates_under_a_name(market, api, command):
    before = market.hidden("shop")
    for verb, trades in (("cancel", before["trades"] - 1), ("reinstate", before["trades"])):
        command(verb, "s3", "--buyer=buyer-3", "--seller=shop", "--by=ana")
        market.wait_for_hidden("shop", trades=trades)
    newest = api.get("/v1/orders?count=1").json()["orders"][0]
    assert [newest[each] for each in ("type", "transaction", "by")] == ["reinstate", "s3", "ana"]


def test_nothing_is_a_mystery_to_the_commands_or_the_client(market, api, command):
    rejected = api.get("/v1/rejected?reason=out_of_scale").json()["rejected"]
    assert '"id":"too-high"' in rejected[-1]["event"]
    assert api.get("/v1/rejected?reason=self_rating").json() == {"rejected": []}
    listed = command("rejected", "--reason=out_of_scale", "--format=jsonl").out.splitlines()
    assert list(map(orjson.loads, listed)) == rejected

    status = api.get("/v1/status").json()
    assert status["next_close"] is None
    assert "2024-03-02T00:00:00Z" in status["next_close_reason"]
    notes = command("get", "newcomer", "nobody\u3164").err
    assert "newcomer: not scored yet" in notes
    assert r"nobody\u3164: unknown" in notes
    assert status["next_close_reason"] in notes

    events = [*trade("x", "ann", "ann", 5, 1), *trade("y", "ann", "shop", 9, 1), {"id": {1}}]
    addresses = {name: market.settings[name] for name in ("broker", "redis", "prefix")}
    with Client(**addresses, scale="0..10") as client:  # the workers' scale holds
        reasons = {each["index"]: each["reason"] for each in client.check(events)}
        assert reasons == {1: "self_rating", 3: "out_of_scale", 4: "malformed"}
        with pytest.raises(UsageError, match=r"event 2 .* 2 more.*none was sent"):
            client.publish(iter(events), check=True)
    assert not any(b'"id":"x"' in value for _, value in market.records("transactions"))
