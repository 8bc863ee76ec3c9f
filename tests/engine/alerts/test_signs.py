import random

import numpy as np
import pytest

from repstream.engine.alerts import signs
from repstream.engine.alerts.episodes import EpisodeTracker, episodes_of, signs_by_rating
from repstream.engine.scoring.big_sellers import BIG_SELLER_ROWS
from repstream.insight import listing, requests
from repstream.insight.answers import respond
from repstream.insight.explanation import explain
from repstream.lab.market import Market
from repstream.lab.simulation import simulate
from tests.support.shops import (
    START_S,
    action,
    dokan,
    feed,
    hidden_of,
    replayed,
    rush,
    sale,
    steady,
)

FIRST_DAY = START_S // 86_400


def alerts_of(events, **settings):
    return hidden_of(replayed(events, **settings))["alerts"]


def listed(replay, **request):
    return respond(replay.report(), replay.shard, requests.alerts() | request)


def flood(count, days_apart, rater="pest"):
    return [e for n in range(count) for e in sale(f"{rater}{n}", rater, 5, 70.1 + n * days_apart)]


def crowd(count, origin="203.0.113.{}"):
    sales = (sale(f"c{n}", f"c{n}", 5, 80 + n, origin=origin.format(n)) for n in range(count))
    return [each for events in sales for each in events]


def test_alerts_is_always_there_and_keeps_its_place():
    hidden = hidden_of(replayed(sale(1, "ann", 5, 0)[:1], scores="net"))
    assert list(hidden)[-4:] == ["deviation", "alerts", "net", "average"]
    assert hidden["alerts"] == []


def test_dokan_names_the_new_accounts_and_a_ban_of_them_ends_it():
    replay = replayed(dokan(), finish=False)
    (warning,) = listed(replay)["alerts"]
    assert hidden_of(replay)["alerts"] == [warning["alert"]] == ["damped_surge"]
    assert sorted(warning["raters"]) == sorted(f"new{n}" for n in range(20))
    preview = explain(replay.ledger("shop"), without=warning["raters"])["without"]
    assert preview["hidden"]["alerts"] == []
    assert explain(replay.ledger("shop"), without=["new0"])["without"]["hidden"]["alerts"]
    feed(replay, [action("ban", 365.9, user=user) for user in warning["raters"]])
    assert listed(replay) == {"total": 0, "alerts": [], "next": None}


def test_a_burst_that_agrees_with_the_sellers_record_is_still_told():
    events = [e for d in range(365) for e in sale(f"o{d}", f"b-shop-{d}", 5, 0, "other")]
    assert alerts_of(events + steady(5, 365) + rush(5, 20, 365)) == ["damped_surge"]


def test_a_surge_stays_up_while_it_is_damped_and_lapses_in_silence():
    assert alerts_of(dokan() + steady(2, 10, first=366)) == ["damped_surge"]
    assert alerts_of(dokan() + steady(2, 60, first=366)) == []
    assert alerts_of(dokan(), until_day=395) == ["damped_surge"]
    assert alerts_of(dokan(), until_day=396) == []


def test_a_fall_needs_more_than_two_complaints_and_ends_once_the_score_shows_it():
    assert alerts_of(steady(5, 200) + steady(1, 2, first=200)) == []
    replay = replayed(steady(5, 200) + steady(1, 4, first=200))
    (warning,) = listed(replay)["alerts"]
    assert warning["alert"] == "sudden_fall"
    assert warning["raters"] == [f"b-shop-{day}" for day in (203, 202, 201, 200)]
    assert "sudden_fall" not in alerts_of(steady(5, 200) + steady(1, 400, first=200))


@pytest.mark.parametrize(
    ("added", "alerts"),
    [
        (flood(7, 0.01), []),
        (flood(8, 0.01), ["flooding_rater"]),
        (flood(14, 2), []),
        (flood(15, 2), ["flooding_rater"]),
        (flood(4, 0.01) + flood(4, 0.01, "twin"), []),
        (
            [
                *flood(4, 0.01),
                *flood(4, 0.01, "twin"),
                action("link", 1, user="twin", principal="pest"),
            ],
            ["flooding_rater"],
        ),
        (crowd(4), []),
        (crowd(5), ["crowded_origin"]),
        (crowd(9, "203.0.{}.1"), []),
        ([*crowd(5), action("retraction", 90, rating="rc2")], []),
        ([*crowd(5), action("link", 90, user="c1", principal="c2")], []),
        (crowd(5) + flood(8, 0.01), ["crowded_origin", "flooding_rater"]),
    ],
)
def test_floods_and_crowds(added, alerts):
    replay = replayed(steady(5, 100) + added)
    assert hidden_of(replay)["alerts"] == alerts
    for warning in listed(replay)["alerts"]:
        wanted = {
            e["rater"]
            for e in added
            if e.get("origin" if "origin" in warning["alert"] else "rater")
        }
        assert set(warning["raters"]) <= wanted
        assert len(warning["raters"]) == (
            5 if "origin" in warning["alert"] else 1 + (len(added) == 17)
        )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [400, BIG_SELLER_ROWS + 400])
def test_the_order_of_arrival_decides_nothing(seed, size):
    """Whether the crowd is among the latest 256 ratings hangs on the order of the list.

    All fall on one day, since a new day has the window scores sort it.
    """
    rng, crowded = random.Random(seed), range(size - 256, size - 243)
    sales = [
        sale(n, f"u{n}", 5, 0.9 * n / size, **({"origin": "den"} if n in crowded else {}))
        for n in range(size)
    ]
    replay, arrived = replayed([e for each in sales[: size - 300] for e in each], finish=False), []
    hidden_of(replay)
    for start in range(size - 300, size, 100):
        arrived = rng.sample(sales[start : start + 100], 100)
        feed(replay, [each for events in arrived for each in events])
        hidden_of(replay)
    assert hidden_of(replay)["alerts"] == ["crowded_origin"]
    feed(replay, sale("last", "last", 5, 0.95))
    assert hidden_of(replay)["alerts"] == []
    feed(replay, [action("erase", 0.99, user=f"u{size - 9}")])
    replay.finish()
    assert hidden_of(replay)["alerts"] == ["crowded_origin"]


def test_the_quick_look_agrees_with_the_walk_through_the_whole_history():
    attacks = ["ring", "burst", "drip", "exit-scam-rising", "loyal"]
    market = Market(seed=3, sellers=30, buyers=1000, ratings=12_000)
    replay = replayed(list(simulate(market, attacks, targets=3).events()))
    report, shard, seen = replay.report(), replay.shard, set()
    sellers = report.all_listed()
    for seller, hidden in zip(sellers.tolist(), report.hidden(sellers), strict=True):
        last = signs_by_rating(shard, seller)[1][-1]
        assert hidden["alerts"] == [name for bit, name in enumerate(signs.NAMES) if last >> bit & 1]
        seen.update(hidden["alerts"])
    assert seen == set(signs.NAMES)


def test_surges_that_ended_while_nobody_looked_are_found():
    events = dokan() + steady(2, 200, first=366) + rush(5, 40, 470, tag="more")
    replay = replayed(events, finish=False)
    tracker = EpisodeTracker(replay.shard, 0)

    def news():
        replay.report()
        tracker.start()
        return [
            (e.first_day - FIRST_DAY, e.involved()["rater_count"])
            for e in tracker.look(open_ticks=False)
        ]

    assert news() == []
    replay.finish()
    assert hidden_of(replay)["alerts"] == []
    assert news() == [(365, 20), (470, 40)]
    assert news() == []


def test_past_warnings_rest_on_the_ratings_that_have_left_too():
    """After a silence, the four complaints are all that is still held."""
    events = steady(5, 200) + steady(1, 4, first=600)
    for history in ({}, {"history": "365d"}):
        replay = replayed(events, **history)
        assert hidden_of(replay)["alerts"] == ["sudden_fall"]
        assert [each.alert for each in episodes_of(replay.shard, 0)] == ["sudden_fall"]
    assert len(replay.ledger("shop").history) == 4


def test_a_long_list_comes_in_parts(monkeypatch):
    monkeypatch.setattr(listing, "_WARNINGS", 2)
    shops = [f"s{n}" for n in range(5)]
    replay = replayed([e for s in shops for e in steady(2, 90, s) + rush(5, 70, 90, s, f"{s}n")])
    found, starts = [], None
    while starts != [None]:
        part = listed(replay, starts=starts)
        assert part["total"] == 5
        found, starts = found + part["alerts"], [part["next"]]
    assert sorted(each["seller"] for each in found) == shops
    assert np.all([(e["rater_count"], len(e["raters"])) == (70, 50) for e in found])
    assert [each["seller"] for each in listed(replay, seller="s3")["alerts"]] == ["s3"]
