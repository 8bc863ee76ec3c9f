"""The rules of docs/product-pages.md, one small case each. test_model.py mixes them at random."""

import random
import statistics

import pytest

from repstream.config import make_settings
from repstream.engine.queries.report import Report
from repstream.errors import UsageError
from repstream.scores import summary
from tests.support.markets import action, deal, rating, replayed, time_of, trade
from tests.support.markets_live import Running


def shop(**settings):
    return Running(**{"preset": "open", "items": True, "shards": 2} | settings)


def shown(market, *names):
    return [market.records()["S"]["summary"][name] for name in names]


def rankings(market):
    reports = map(Report, market.shards)
    (only,) = (each for report in reports for each in report.rankings(report.all_listed()))
    return only


def sales(values, seller="S", day=0):
    return [e for n, v in enumerate(values) for e in deal(f"{seller}{n}", f"u{n}", seller, v, day)]


@pytest.mark.parametrize(("when", "before"), [("live", 3), ("tick", 2)])
def test_a_live_summary_moves_at_once_and_the_other_at_the_close(when, before):
    market = shop(summary=when).send(*sales([5, 2])).reach(1).send(*deal("x", "x", "S", 2, 1.5))
    assert shown(market, "count") == [before]
    assert shown(market.reach(2), "count", "average") == [3, 3]


@pytest.mark.parametrize(
    ("settings", "values", "histogram"),
    [
        ({}, [1.49, 2.5, 4.5], {"1": 1, "2": 0, "3": 1, "4": 0, "5": 1}),
        (
            {"scale": "-1..1", "histogram_step": 0.5},
            [-0.25, 1],
            {"-1": 0, "-0.5": 0, "0": 1, "0.5": 0, "1": 1},
        ),
        ({"scale": "0.5..3"}, [0.5], {"1": 1, "2": 0, "3": 0}),
        ({"scale": "0..0.4"}, [0.125], {f"{n / 20:g}": int(n == 3) for n in range(9)}),
    ],
)
def test_a_value_goes_to_the_nearest_bin_and_a_half_goes_up(settings, values, histogram):
    assert shown(shop(**settings).send(*sales(values)), "histogram") == [histogram]


def test_windows_end_at_as_of():
    market = shop().send(*sales([4]))
    counts = [shown(market.reach(day), "recent")[0]["30d"]["count"] for day in (30, 31)]
    assert counts == [1, 0]
    assert shown(market, "recent")[0]["90d"] == {"count": 1, "average": 4}


def test_a_seller_with_no_rating_has_zeros_and_nulls():
    market = shop().send(trade(1, "ann", "S"))
    assert shown(market, "count", "average", "stars", "sort_key") == [0, None, None, None]


def test_the_sort_key_without_earned():
    market = Running(summary="live", sort_prior=3).send(*sales([5] * 6))
    assert shown(market, "stars", "sort_key") == [None, pytest.approx((2 * 5 + 3) / 3)]


def test_a_held_rating_is_counted_apart_until_its_hold_lapses():
    market = shop().send(*sales([5, 1]), action("hold", 0.5, rating="S1", until=time_of(2)))
    assert shown(market.reach(1), "count", "average", "held") == [1, 5, 1]
    assert shown(market.reach(2), "count", "average", "held") == [2, 3, 0]


def test_a_delisted_seller_leaves_the_sorted_sets_and_keeps_the_figures():
    events = [each | {"domain": "toys"} for each in sales([5] * 5)]
    market = shop().send(*events, *deal("x", "x", "S", 5))
    assert rankings(market) == ["", "toys"]
    assert rankings(market.send(action("delist", 0.5, user="S"))) == []
    assert shown(market, "count", "listed") == [6, False]
    assert rankings(market.send(action("relist", 0.6, user="S"))) == ["", "toys"]


def test_a_seller_stands_in_only_their_busiest_domains():
    domains = [f"d{n:02}" for n in range(summary.MAX_DOMAINS + 3)] + ["d18"]
    events = [e | {"domain": domains[at // 2]} for at, e in enumerate(sales([5] * len(domains)))]
    assert rankings(shop(ranking_minimum=1).send(*events)) == ["", "d18", *domains[:15]]


def test_each_item_of_an_order_counts_and_variants_roll_up():
    def review(name, item, value, **more):
        return rating(name, "ann", "S", value, 0.1, transaction=1, item=item, **more)

    market = shop().send(
        trade(1, "ann", "S", items=["red", "rug"]),
        review("a", "red", 5, parent="mug"),
        review("b", "rug", 2),
        review("c", "hat", 1),
        *deal(2, "bob", "T", 4, item="blue", parent="mug"),
    )
    assert market.reach(1).reasons() == ["wrong_item"]
    assert shown(market, "count") + market.hidden("S", "ratings", "average") == [2, 1, 3.5]
    figures = {name: (each["count"], each["average"]) for name, each in market.items().items()}
    assert figures == {"red": (1, 5), "blue": (1, 4), "mug": (2, 4.5), "rug": (1, 2)}
    market.send(action("erase", 1, user="ann")).reach(2)
    assert {name: each["count"] for name, each in market.items().items()} == {"blue": 1, "mug": 1}


@pytest.mark.parametrize(
    ("rule", "average", "reasons"), [("revise", 2, []), ("reject", 5, ["id_reused"])]
)
def test_an_edit_under_the_same_id_outlasts_the_deadline(rule, average, reasons):
    market = shop(reused_id=rule, rating_deadline="2d").send(*deal(1, "ann", "S", 5)).reach(9)
    market.send(rating(1, "ann", "S", 2, 9)).reach(10)
    assert (shown(market, "count", "average"), market.reasons()) == ([1, average], reasons)
    assert shown(market.send(action("retraction", 10, rating=1)), "count") == [0]


@pytest.mark.parametrize(
    "removal",
    [
        action("ban", 3, user="u2"),
        action("retraction", 3, rating="S2"),
        action("erase", 3, user="u2"),
    ],
    ids=lambda event: event["type"],
)
@pytest.mark.parametrize("public", ["follow", "exact"])
def test_a_fake_is_out_of_the_public_stars_at_the_next_close(removal, public):
    for secret in "abcdefgh":
        market = Running(preset="earned", public=public, secret=secret).send(*sales([5, 5, 1]))
        assert market.reach(3).records()["S"]["public"]["stars"] < 4
        assert market.send(removal).reach(4).records()["S"]["public"]["stars"] >= 4.8


def busy_market(rng):
    quality = {f"s{n}": rng.uniform(3, 5) for n in range(30)}
    sellers = rng.choices(list(quality), [1 / (1 + n) for n in range(30)], k=4000)
    values = [min(5, round(rng.gauss(quality[seller], 0.7))) for seller in sellers]
    pairs = enumerate(zip(sellers, values, strict=True))
    return [e for n, (s, v) in pairs for e in deal(n, rng.randrange(1500), s, max(v, 1), n / 20)]


def sort_keys(events, secret="a"):
    replay, _ = replayed(make_settings(preset="open", secret=secret), events)
    return {each["seller"]: each["summary"]["sort_key"] for each in replay.scores()}


def test_the_order_does_not_depend_on_the_secret():
    events = busy_market(random.Random(1))
    assert sort_keys(events, "a") == pytest.approx(sort_keys(events, "b"), abs=1e-9)


def test_a_flood_moves_the_sort_key_a_quarter_as_far_as_a_bayesian_average():
    events = busy_market(random.Random(2))
    flood = [each for n in range(300) for each in deal(f"f{n}", f"f{n}", "s0", 1, 199.9)]
    prior = [statistics.fmean(each["value"] for each in events[1::2])] * 5
    values = [each["value"] for each in events[1::2] if each["ratee"] == "s0"] + prior
    theirs = statistics.fmean(values) - statistics.fmean(values + [1] * 300)
    assert 0 < sort_keys(events)["s0"] - sort_keys(events + flood)["s0"] < theirs / 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"history": "90d"}, "history must be at least"),
        ({"sort_prior": 7}, "not on the scale"),
        ({"histogram_step": 0.001}, "4,001 bins"),
    ],
)
def test_settings_that_allow_no_true_summary_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        make_settings(preset="open", **settings)
