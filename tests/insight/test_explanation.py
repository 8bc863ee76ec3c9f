import math

import orjson
import pytest

from repstream.errors import UsageError
from repstream.insight import requests
from repstream.insight.answers import answer, respond
from repstream.insight.explanation import explain
from repstream.insight.timeline import MOST_POINTS, timeline
from repstream.times import DAY, parse_time
from repstream.worker.answers import MAX_ANSWER_BYTES
from tests.support.shops import START_S, action, hidden_of, messy, replayed, rush, sale, steady


@pytest.mark.parametrize("seed", range(6))
def test_the_weights_add_up_to_the_engines_score(seed):
    replay = replayed(messy(seed), finish=seed % 2, tick="6h" if seed > 3 else "1d")
    found = explain(replay.ledger("shop"), count=1000)
    counted = [each for each in found["ratings"] if not each["left_out"]]
    hidden, prior = hidden_of(replay), found["prior"]
    assert found["hidden"] == hidden
    assert len(counted) == hidden["ratings"]
    weights = [e["standing"] * e["repeat"] * e["surge"] * e["fading"] for e in counted]
    assert weights == [each["weight"] for each in counted]
    total = math.fsum(weights) + prior["weight"]
    satisfied = math.fsum(e["weight"] * e["satisfied"] for e in [*counted, prior])
    assert satisfied / total == pytest.approx(hidden["guarded"], abs=1e-12)
    assert math.fsum(e["adds"] for e in [*counted, prior]) == pytest.approx(
        hidden["guarded"], abs=1e-12
    )
    assert total == pytest.approx(found["weight"], abs=1e-12)
    for factor in ("standing", "repeat", "surge", "fading"):
        assert min(each[factor] for each in counted) < 0.9


@pytest.mark.parametrize("seed", range(4))
def test_so_do_the_weights_of_earned(seed):
    events = [e | {"trust": [1, 1, 0, 0.5, 1][n % 5]} for n, e in enumerate(messy(seed))]
    replay = replayed(events, finish=seed % 2, preset="earned")
    found, plain = explain(replay.ledger("shop"), count=1000), replayed(events, finish=seed % 2)
    counted = [each["earned"] | each for each in found["ratings"] if not each["left_out"]]
    assert [e["weight"] for e in counted] == [
        e["weight"]
        for e in explain(plain.ledger("shop"), count=1000)["ratings"]
        if not e["left_out"]
    ]
    values, counted = [e["value"] for e in counted], [e["earned"] for e in counted]
    weights = [e["trust"] * e["repeat"] * e["stake"] / 4 * e["room"] * e["fading"] for e in counted]
    assert weights == [each["weight"] for each in counted]
    adds = math.fsum(each["adds"] for each in [*counted, found["earned"]["prior"]])
    assert adds == pytest.approx(found["hidden"]["score"], abs=1e-12)
    stars = math.fsum(map(math.prod, zip(weights, values, strict=True))) / math.fsum(weights)
    assert stars == pytest.approx(found["hidden"]["stars"], abs=1e-12)
    if seed % 2:  # the last day with ratings is over, and so has a point of its own
        assert timeline(replay.ledger("shop"))["history"][-2]["stars"] == found["hidden"]["stars"]


def test_each_factor_and_whose_rating_speaks():
    events = sale(0, "bob", 5, 0, "other") + sale(1, "ann", 5, 0) + sale(2, "bob", 1, 10)
    events += rush(1, 20, 20) + sale(3, "ann", 1, 30)
    found = explain(replayed(events).ledger("shop"))
    by_id = {each["id"]: each for each in found["ratings"]}
    assert found["hidden"]["guarded"] == pytest.approx(0.120365, abs=1e-6)
    assert by_id["rnew7"]["surge"] == pytest.approx(0.563336, abs=1e-6)
    assert by_id["r3"]["repeat"] == pytest.approx(1 - 0.5 ** (30 / 90))
    assert (by_id["r1"]["standing"], by_id["r2"]["standing"]) == (0.2, 1.0)
    assert (by_id["r1"]["speaks_with"], by_id["r1"]["satisfied"]) == ("r3", 0.0)


def test_what_is_left_out_is_named_and_the_erased_are_not():
    found = explain(replayed(messy(1)).ledger("shop"), count=1000)
    why = {each["id"]: each["left_out"] for each in found["ratings"]}
    assert [why[f"r{n}"] for n in "xyzw"] == ["waiting", "linked", "retracted", "banned"]
    assert found["left_out"]["replaced"] == list(why.values()).count("replaced") > 0
    assert sum(found["left_out"].values()) + found["hidden"]["ratings"] == found["total"]
    assert not {"u4", ""} & {each["rater"] for each in found["ratings"]}


def test_pages_join_up_and_each_accounts_for_the_whole_score():
    ledger = replayed(messy(2)).ledger("shop")
    pages = [explain(ledger, start=start, count=70) for start in range(0, 490, 70)]
    listed = [each for page in pages for each in page["ratings"]]
    assert listed == explain(ledger, count=1000)["ratings"]
    assert [each["id"] for each in listed] == [each.id for each in ledger.entries][::-1]
    for page in pages:
        parts = [*page["ratings"], page["rest"], page["prior"]]
        total = sum(part["adds"] or 0 for part in parts)
        assert total == pytest.approx(page["hidden"]["guarded"], abs=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"preset": "earned"},
        {"hidden": "median", "window": "200d"},
        {"hidden": "sporas", "require_transaction": "false"},
        {"hidden": "weighted", "scores": "ata,unique_net,rated_share"},
    ],
)
@pytest.mark.parametrize("raters", [["u1"], ["u5", "u7", "new3", "nobody"]])
def test_without_equals_a_real_ban(settings, raters):
    events = messy(3)
    found = explain(replayed(events, **settings).ledger("shop"), without=raters)
    last_day = (max(each["time"] for each in events) - START_S) / 86_400
    banned = replayed(events + [action("ban", last_day, user=user) for user in raters], **settings)
    assert found["without"]["hidden"] == hidden_of(banned) != found["hidden"]
    assert found["without"]["removed"] == found["hidden"]["ratings"] - hidden_of(banned)["ratings"]


def test_a_seller_with_nothing_that_counts():
    events = sale(1, "ann", 5, 0)
    banned = replayed([*events, action("ban", 0, user="ann")])
    found = explain(replayed(events).ledger("shop"), without=["ann"])
    assert found["without"]["hidden"] == hidden_of(banned)
    empty = explain(banned.ledger("shop"), without=["ann"])
    assert (empty["prior"], empty["left_out"]) == (None, {"banned": 1})
    assert timeline(banned.ledger("shop"))["history"] == []


def test_the_longest_ids_fit_in_an_answer():
    def name(number):
        return f"{number:04}".ljust(256, "\x01")

    events = [each for n in range(1000) for each in sale(n, name(n), 5, n / 1000)]
    events = [{**e, "id": name(int(e["id"][1:]))} if e["type"] == "rating" else e for e in events]
    replay = replayed(events)
    without = [name(n) for n in range(requests.MOST_LEFT_OUT)]
    request = requests.explanation("shop", without, 0, requests.MOST_ON_A_PAGE)
    assert 4e6 < len(answer(replay.report(), replay.shard, request)) < MAX_ANSWER_BYTES


@pytest.mark.parametrize(
    "arguments",
    [
        ("", [], 0, 1),
        ("\ud800", [], 0, 1),
        ("shop", ["x" * 257], 0, 1),
        ("shop", range(501), 0, 1),
        ("shop", [], -1, 1),
        ("shop", [], 0, 1001),
        ("shop", [], 0, 1.5),
    ],
)
def test_requests_past_the_limits_are_refused(arguments):
    with pytest.raises(UsageError):
        requests.explanation(*arguments)


def test_the_timeline_shows_the_scores_as_they_stood():
    events = [each for each in messy(4) if each["type"] in ("rating", "transaction")]
    found = timeline(replayed(events).ledger("shop"))
    for point in [*found["history"][::12], found["history"][-1]]:
        day = parse_time(point["time"]) // DAY - START_S // 86_400
        then = hidden_of(replayed(events, until_day=day))
        for name in ("ratings", "guarded", "sporas", "deviation"):
            assert point[name] == pytest.approx(then[name], abs=1e-9)
    assert found["trail"][-1]["hidden"] == pytest.approx(point["guarded"], abs=1e-4)
    assert [each["low"] for each in found["values"]] == [1, 2, 3, 4, 5]
    assert sum(each["ratings"] for each in found["values"]) == point["ratings"]


def test_a_long_timeline_is_thinned():
    events = [e for n in range(6000) for e in sale(n, f"u{n}", 1 + n * 37 % 400 / 100, n / 6)]
    found = timeline(replayed(events).ledger("shop"))
    assert 250 < len(found["history"]) <= MOST_POINTS
    assert (len(found["values"]), sum(e["ratings"] for e in found["values"])) == (20, 6000)
    point = found["history"][-10]
    then = hidden_of(replayed(events[: 2 * point["ratings"]]))
    assert point["sporas"] == pytest.approx(then["sporas"], abs=1e-5)


@pytest.mark.parametrize("hidden", ["guarded", "mean", "sporas", "weighted"])
def test_a_complaint_in_an_open_tick_leaves_no_trace_in_the_sellers_version(hidden):
    def shown(events):
        replay = replayed(events, finish=False, hidden=hidden)
        replay.close_through(START_S // 86_400 + 9)
        return respond(replay.report(), replay.shard, requests.about("rules", "shop"))

    found = shown(steady(5, 10))
    assert found == shown(steady(5, 10) + sale("c", "grumbler", 1, 10.5))
    assert list(found) == ["seller", "as_of", "score", "ratings_at_least", "rules"]
    assert b"b-shop" not in orjson.dumps(found)
    assert any("satisfied" in rule for rule in found["rules"]) == (hidden == "guarded")


def test_a_timeline_counts_ratings_a_day_by_side_within_its_range():
    ledger = replayed(steady(5, 800) + rush(1, 7, 799) + rush(3, 2, 798, tag="meh")).ledger("shop")
    month, whole = timeline(ledger, 30), timeline(ledger)
    sides = [
        [bar[side] for side in ("negative", "neutral", "positive")]
        for bar in month["volume"]["bars"]
    ]
    assert sides == [[0, 0, 1]] * 28 + [[0, 2, 1], [7, 0, 1]]
    assert (len(month["history"]), len(month["trail"])) == (30, 30)
    assert month["history"][-1] == whole["history"][-1]
    assert sum(each["ratings"] for each in month["values"]) == 39
    assert whole["volume"]["days"] == 3
    assert sum(bar["positive"] for bar in whole["volume"]["bars"]) == 800
