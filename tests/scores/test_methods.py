"""The worked values of the seller-side methods, through the engine."""

import subprocess
import sys

import numpy as np
import pytest

from repstream.scores.deception import DECEPTIONS
from repstream.scores.methods.whitby import beta_below
from repstream.scores.registry import BUILT_IN, method_settings, methods, viewer_methods
from repstream.settings import CORE_SETTINGS
from tests.support.markets import action, trade
from tests.support.scoring import by_strangers, rated, record_of, score_of

DEMO = [
    (
        f"buyer {at}",
        "shop",
        -1 if at == 8 else 1,
        {"day": at // 2 * 7 + at % 2, "price": 3 if at == 8 else 1},
    )
    for at in range(18)
]
HIPER = {
    "signed_mean": (0.777778, 0.846154, 0.888889),
    "normalised": (0.888889, 0.923077, 0.944444),
    "rolling": (0.6, 0.6, 1),
    "weighted": (0.454545, 0.6, 0.7),
    "weighted_rolling": (0.142857, 0.142857, 1),
    "ata": (0.613419, 0.863027, 0.962557),
}


def near(value):
    return pytest.approx(value, abs=5e-7)


def times(rater, positives, negatives):
    return [(rater, "shop", 5)] * positives + [(rater, "shop", 1)] * negatives


@pytest.mark.parametrize(("method", "worked"), [*HIPER.items(), ("net", (7, 11, 16))])
def test_hipers_demo(method, worked):
    found = [score_of(method, DEMO[:count], scale="-1..1", memory=5) for count in (9, 13, 18)]
    assert found == near(worked)


@pytest.mark.parametrize("hidden", HIPER)
@pytest.mark.parametrize("public", ["step", "iterative", "mean", "accumulation", "exact"])
def test_each_public_score_follows_each_hidden_one(hidden, public):
    good, bad = (
        record_of(
            rated([(*row[:2], sign * row[2], row[3]) for row in DEMO]),
            scale="-1..1",
            hidden=hidden,
            public=public,
            memory=5,
        )
        for sign in (1, -1)
    )
    assert good["hidden"]["score"] == near(HIPER[hidden][2])
    assert 0 <= bad["hidden"]["score"] < 0.1
    assert good["public"]["score"] > bad["public"]["score"] + 0.4


def test_the_shared_draw_moves_like_sellers_alike():
    rows = [(rater, seller, *rest) for rater, _, *rest in DEMO for seller in ("shop", "twin")]
    for shared in (True, False):
        settings = {
            "scale": "-1..1",
            "hidden": "weighted",
            "public": "iterative",
            "shared_draw": shared,
        }
        shop, twin = (
            record_of(rated(rows), each, **settings)["public"] for each in ("shop", "twin")
        )
        assert (shop == twin) == shared


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ((0, 0, 0), 1 / 3),
        ((None, None, None), 1 / 3),
        ((1, None, 5), -1 / 9),
        ((1e18, 1e18, 1e18), 1 / 3),
        ((1e18, None, 1e18), 1 / 3),
    ],
)
def test_awkward_prices(prices, expected):
    rows = [
        (f"b{at}", "shop", value, {"price": price})
        for at, (value, price) in enumerate(zip((5, 5, 1), prices, strict=True))
    ]
    assert score_of("weighted", rows) == near(expected)
    assert 0 <= score_of("ata", rows) <= 1


def test_unique_raters_count_once_on_each_side():
    rows = times("a", 3, 0) + times("b", 0, 1) + times("c", 1, 1)
    assert (score_of("unique_net", rows), score_of("net", rows)) == (0, 2)


def test_linked_accounts_are_one_rater():
    link = action("link", user="buyer 0", principal="buyer 1")
    assert score_of("unique_net", by_strangers([5, 5, 5]), [link]) == 2


def test_quality_skips_neutrals():
    assert score_of("quality", by_strangers([5, 4, 5, 3, 2])) == 0.75
    assert score_of("quality", by_strangers([3])) is None


@pytest.mark.parametrize(
    ("curve", "negatives", "expected"),
    [
        ("log", 1, 0.230259),
        ("linear", 1, 0.09),
        ("safe", 1, 0.128093),
        ("safe", 5, 0.069315),
        ("safe", 8, 0.022314),
        ("log", 0, 0.239790),
    ],
)
def test_premiums(curve, negatives, expected):
    rows = by_strangers([1] * negatives + [5] * (10 - negatives))
    assert score_of("premium", rows, premium_curve=curve) == near(expected)


def test_whitby():
    rows = [row for rater in "abcd" for row in times(rater, 7, 1)] + times("e", 0, 8)
    assert score_of("whitby", rows) == near(0.852941)
    assert score_of("whitby", rows, whitby_quantile=0) == near(0.690476)
    assert [beta_below(0.455966, 7, 1), beta_below(0.982644, 7, 1)] == pytest.approx(
        [0.01, 0.99], abs=1e-6
    )


def test_whitby_spares_lone_raters_and_never_drops_everyone():
    lone = by_strangers([5] * 18 + [1])
    assert score_of("whitby", lone) == near(0.904762)
    assert score_of("whitby", lone, whitby_ratings=1) == near(0.95)
    assert score_of("whitby", by_strangers([5] * 198), whitby_ratings=1) == near(199 / 200)


@pytest.mark.parametrize(
    ("values", "expected"), [((4, 5, 5, 6, 9, 9), 5), ((7, 7, 7), 7), ((0, 8, 9, 9), 0)]
)
def test_two_clusters(values, expected):
    assert score_of("two_cluster", by_strangers(values), scale="0..9") == expected


def test_cornelli_sees_a_crowded_network():
    origins = ["192.0.2.1", "192.0.2.2", "192.0.2.200", "198.51.100.1", "203.0.113.1"]
    rows = [(origin, "shop", 5, {"origin": origin}) for origin in origins]
    found = score_of("cornelli", rows)
    assert [found[name] for name in ("suspect", "voters", "networks", "largest_network")] == [
        True,
        5,
        3,
        3,
    ]
    assert not score_of("cornelli", rows[:4])["suspect"]
    assert not score_of("cornelli", [*rows, ("z", "shop", 5, {"origin": "::1"})])["suspect"]


def test_cornelli_counts_each_ratings_latest_check():
    results = [(0, False), (1, False), (2, True), (1, True)]
    checks = [
        action("check", day, rating=f"r{at:05d}", passed=passed)
        for day, (at, passed) in enumerate(results)
    ]
    before, after = (
        score_of("cornelli", by_strangers([5] * 3), each) for each in (checks[:3], checks)
    )
    assert (before["suspect"], before["failed"], before["checks"]) == (True, 2, 3)
    assert (after["suspect"], after["failed"], after["checks"]) == (False, 1, 3)


def test_domains_are_scored_apart():
    rows = [
        ("a", "shop", 1, {"domain": "cars"}),
        ("a", "shop", 5, {"domain": "books"}),
        ("b", "shop", 3),
    ]
    found = score_of("domains", rows)
    assert list(found) == ["books", "cars"]
    assert found["books"] == pytest.approx(
        {"ratings": 1, "mean": 5, "sporas": 29.9966, "deviation": 300}, abs=1e-4
    )
    assert found["cars"]["mean"] == 1


def test_one_domain_repeats_the_built_in_sporas():
    rows = [(f"b{at % 4}", "shop", 1 + at * 3 % 5, {"domain": "all", "day": at}) for at in range(9)]
    hidden = record_of(rated([*[("x", "b1", 5)] * 3, *rows]), scores="domains")["hidden"]
    assert [hidden["domains"]["all"][name] for name in ("sporas", "deviation")] == [
        hidden["sporas"],
        hidden["deviation"],
    ]


def test_labels():
    found = [score_of("label", by_strangers([stars])) for stars in range(1, 6)]
    assert found == ["Horrible", "Difficult", "Average", "Good", "Great"]


def test_the_rated_share_is_of_sales_alone():
    extra = [trade(name, "quiet", "shop") for name in "xyz"]
    bought, praised = rated([("maker", "shop", 5, {"name": "purchase"})])
    extra += [bought | {"buyer": "shop", "seller": "maker"}, praised]
    assert score_of("rated_share", by_strangers([5]), extra) == 0.25


def test_ebay_preset():
    old = [("early", "shop", -1, {"day": -400})]
    hidden = record_of(rated(old + by_strangers([1] * 33 + [-1, 0])), preset="ebay")["hidden"]
    assert (round(hidden["ebay_percent"], 1), hidden["ebay_net"]) == (97.1, 31)


def test_ebay_counts_a_partner_once_a_week():
    thursday_to_monday = [("a", "shop", 1, {"day": day}) for day in (0, 1, 3.9, 4)]
    assert score_of("ebay_net", thursday_to_monday[:3], scale="-1..1") == 1
    assert score_of("ebay_net", thursday_to_monday, scale="-1..1") == 2


@pytest.mark.parametrize(("recent", "shown"), [(10, 100 * 10 / 12), (11, 100)])
def test_amazon_preset(recent, shown):
    rows = [
        ("a", "shop", 3, {"day": -400}),
        ("b", "shop", 1, {"day": -400}),
        *by_strangers([4] * recent),
    ]
    hidden = record_of(rated(rows), preset="amazon")["hidden"]
    assert hidden["amazon_percent"] == near(shown)
    assert hidden["amazon_periods"] == near(
        {"30d": 100, "90d": 100, "365d": 100, "lifetime": 100 * recent / (recent + 2)}
    )


def test_uber_preset():
    assert record_of([trade("t", "a", "shop")], preset="uber")["hidden"]["uber_mean"] == 5
    assert record_of(rated(by_strangers([1] * 3 + [4] * 499)), preset="uber")["hidden"][
        "uber_mean"
    ] == near(3.994)


def test_without_ratings_the_scores_are_null():
    hidden = record_of([trade("t", "a", "shop")], scores=list(methods()))["hidden"]
    assert {name: hidden[name] for name in methods() if hidden[name] is not None} == {
        "rated_share": 0,
        "uber_mean": 5,
    }


def test_a_retraction_or_a_ban_leaves_no_trace():
    rows = [
        (f"b{at % 5}", "shop", 1 + at * 3 % 5, {"price": at, "domain": "d", "origin": "::1"})
        for at in range(12)
    ]
    events, names = rated(rows), list(methods())
    orders = [action("retraction", 0.4, rating="r00001"), action("ban", 0.4, user="b2")]
    kept = [
        each for each in events if each.get("rater") != "b2" and each.get("transaction") != "r00001"
    ]
    assert (
        record_of(events + orders, scores=names)
        == record_of(kept, scores=names)
        != record_of(events, scores=names)
    )


def test_deceptions():
    assert [lie(np.array([0.6]), 0.25)[0] for lie in DECEPTIONS.values()] == near(
        [0.6, 0.4, 0.7, 0.4]
    )
    assert DECEPTIONS["negative"](np.array([0.6]), 0.6)[0] == 0


def test_names_and_settings_do_not_clash():
    names = [*BUILT_IN, *methods(), *viewer_methods()]
    assert len(set(names)) == len(names)
    assert not method_settings().keys() & CORE_SETTINGS.keys()
    for method in [*methods().values(), *viewer_methods().values()]:
        for setting in method.settings:
            assert method_settings()[setting.name] is setting
            assert setting.kind.parse(setting.kind.show(setting.default)) == setting.default
            assert setting.scoring == (method.name in methods())


def test_the_registry_loads_without_the_compiler():
    code = "import sys, repstream.insight.viewpoint as v\nv.viewer_methods(), v.methods()"
    code += "\nprint(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "repstream.scores.viewer.histos" in loaded.stdout.split()
    assert "numba" not in loaded.stdout.split()
