"""The worked values of the methods that are worked out on request."""

import random
from collections import defaultdict

import numpy as np
import pytest

from repstream.config import make_settings
from repstream.scores import sporas
from repstream.scores.viewer import chen_singh, histos
from repstream.scores.viewer.buchegger import Opinions, Pair
from repstream.scores.viewer.weng import certainty
from repstream.scores.viewer.yu_singh import Masses
from tests.support.markets import action
from tests.support.scoring import seen_by

UNIT = {"scale": "0.1..1"}
DIAMOND = [("a", "b", 1.0), ("a", "c", 0.6), ("b", "shop", 0.8)]


def near(value):
    return pytest.approx(value, abs=5e-7)


def times(rater, positives, negatives, neutrals=0, seller="shop"):
    return [(rater, seller, value) for value in [5] * positives + [1] * negatives + [3] * neutrals]


def test_histos_and_its_paths():
    found = seen_by(
        "a", "histos", [*DIAMOND, ("c", "shop", 0.6), ("a", "aside", 1), ("far", "shop", 1)], **UNIT
    )
    assert found["histos"] == near(2175)
    assert [tuple(step.values()) for step in found["histos_paths"]] == [
        ("a", "b", 1.0, 1, near(3000)),
        ("a", "c", 0.6, 1, near(1800)),
        ("b", "shop", 0.8, 2, near(2175)),
        ("c", "shop", 0.6, 2, near(2175)),
    ]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ([("c", "shop", 0.2)], 1725),  # a low rating of the seller counts
        ([("c", "shop", 0.2), ("a", "c", 0.4)], 2400),  # but one of a go-between cuts the chain
        ([("c", "shop", 0.2), ("a", "c", 0.5)], 1800),
        ([("a", "shop", 1), ("a", "shop", 0.3)], 900),  # the viewer's own latest word stands
    ],
)
def test_histos_rules(more, expected):
    assert seen_by("a", "histos", DIAMOND + more, **UNIT)["histos"] == near(expected)


def test_histos_lets_nobody_whom_the_viewer_distrusts_back_in():
    rows = [("a", "b", 1), ("b", "c", 1), ("c", "shop", 1)]
    assert len(seen_by("a", "histos", rows, **UNIT)["histos_paths"]) == 3
    assert not seen_by("a", "histos", [*rows, ("a", "c", 0.2)], **UNIT)["histos_paths"]


def test_histos_falls_back_on_sporas():
    assert histos.CEILING == sporas.CEILING
    for viewer in ("nobody", "shop"):
        assert seen_by(viewer, "histos", [("b", "shop", 5)]) == {
            "histos": pytest.approx(29.9966, abs=1e-4),
            "histos_paths": [],
        }


def test_histos_follows_linked_accounts_and_bans():
    rows = [("a2", "b", 1.0), ("b", "c", 1.0), ("c2", "shop", 0.5)]
    links = [
        action("link", 0, user="a2", principal="a"),
        action("link", 0.1, user="c", principal="c2"),
    ]
    found = seen_by("a", "histos", rows, links, **UNIT)
    assert [(step["rater"], step["ratee"]) for step in found["histos_paths"]] == [
        ("a", "b"),
        ("b", "c"),
        ("c", "shop"),
    ]
    assert not seen_by("a", "histos", rows, [*links, action("ban", user="b")], **UNIT)[
        "histos_paths"
    ]


def plain_histos(rows, viewer, seller, depth, width):
    newest = {}
    for rater, ratee, value in rows:
        newest.pop((rater, ratee), None)
        newest[rater, ratee] = value
    level, placed = {viewer: 3000}, {viewer}
    for _ in range(depth):
        reached = defaultdict(list)
        for (rater, ratee), value in newest.items():
            if rater in level and ratee not in placed:
                reached[ratee] += [(value, level[rater])] * (value >= 0.5 or ratee == seller)
        placed |= reached.keys()
        kept = {user: np.array(edges[-width:]).T for user, edges in reached.items() if edges}
        level = {
            user: 3000 * np.average(values, weights=weights)
            for user, (values, weights) in kept.items()
        }
        if seller in level:
            return level[seller]
    return None


def test_histos_agrees_with_a_plain_search():
    lengths = set()
    for seed in range(60):
        rng = random.Random(seed)
        users, depth, width = [*map(str, range(14))], rng.randint(2, 5), rng.choice([1, 2, 10])
        rows = [(*rng.sample(users, 2), rng.choice([0.2, 0.5, 0.7, 0.9, 1])) for _ in range(35)]
        viewer, seller = rng.choice([each for each in users if each != rows[0][1]]), rows[0][1]
        found = seen_by(
            viewer, "histos", rows, seller=seller, histos_depth=depth, histos_width=width, **UNIT
        )
        expected = plain_histos(rows, viewer, seller, depth, width)
        assert (found["histos"] if found["histos_paths"] else None) == (expected and near(expected))
        lengths.add(max([step["level"] for step in found["histos_paths"]], default=0))
    assert lengths >= {0, 1, 2, 3, 4}


def test_personal_asks_the_most_similar_raters():
    tastes = {
        "me": (8, 2, 5),
        "like": (7, 4, 5),
        "less": (7, 4, 4),
        "unlike": (0, 9, 0),
        "new": (8,),
    }
    rows = [
        (rater, seller, value)
        for rater, values in tastes.items()
        for seller, value in zip("xyz", values, strict=False)
    ]
    rows += [("like", "shop", 9), ("less", "shop", 8), ("unlike", "shop", 1), ("new", "shop", 0)]
    found = [
        tuple(seen_by("me", "personal", rows, scale="0..9", personal_neighbours=count).values())
        for count in (1, 2, 20)
    ]
    assert found == [(9, 9, 1), (8.5, 8.5, 2), (6, 8, 3)]
    assert tuple(seen_by("nobody", "personal", rows, scale="0..9").values()) == (4.5, 4.5, 0)


def test_weng():
    assert [certainty(8, 2), certainty(7, 3), certainty(4, 0)] == near([0.278072, 0.118709, 1])
    rows = (
        times("me", 8, 2)
        + times("a", 7, 3)
        + times("b", 10, 0)
        + times("c", 2, 8)
        + times("d", 0, 0, 1)
    )
    assert seen_by("me", "weng", rows)["weng"] == near(0.566667)
    assert seen_by("me", "weng", rows, weng_same_side=True)["weng"] == 15 / 20
    assert seen_by("nobody", "weng", rows)["weng"] == 27 / 40


def test_bucheggers_own_observations():
    assert seen_by("me", "buchegger", times("me", 2, 1)) == {
        "buchegger": near(0.414827),
        "buchegger_misbehaves": False,
    }
    silence = [("me", "shop", 5, {"day": 0}), ("me", "shop", 1, {"day": 65})]
    assert seen_by("me", "buchegger", silence)["buchegger"] == near(
        (0.9**4 + 1) / (0.9**4 + 1 + 1.9 * 0.9**3)
    )


def test_buchegger_merges_a_new_reporters_deviant_report():
    opinions = Opinions(make_settings())
    for bad in (0, 0, 1):
        opinions.observe(opinions.reputations[1], bad, 0)
    opinions.hear(2, 1, Pair(9, 1), 0)
    assert [opinions.reputations[1].expected, opinions.records[2].expected] == near(
        [0.508707, 0.678571]
    )


def test_buchegger_stops_hearing_a_reporter_who_lied_elsewhere():
    truth, slander = times("me", 20, 0, seller="x") + times("me", 10, 0), times("liar", 0, 3)
    lies = times("liar", 0, 4, seller="x")
    alone, slandered, warned = (
        seen_by("me", "buchegger", rows)["buchegger"]
        for rows in (truth, truth + slander, truth + lies + slander)
    )
    assert alone == warned < slandered


def test_yu_singh():
    assert seen_by("me", "yu_singh", times("a", 6, 1, 3))["yu_singh"] == near(0.692308)
    both = seen_by("me", "yu_singh", times("a", 6, 1) + times("b", 2, 5))
    assert [*both["yu_singh_masses"].values()] == near([0.529412, 0.338235, 0.132353])
    assert Masses(1, 0, 0).combined(Masses(0, 1, 0)) == (0, 0, 1)


def test_yu_singh_fades_a_witness_who_misled_the_viewer():
    advice, trade, now = times("a", 6, 1, seller="x"), [("me", "x", 1)], times("a", 10, 0)
    assert seen_by("me", "yu_singh", advice + trade + now)["yu_singh_masses"]["trust"] == near(
        0.653846
    )
    assert seen_by("me", "yu_singh", trade + advice + now)["yu_singh_masses"]["trust"] == 1


def test_chen_singhs_formulas():
    root = chen_singh.combine(
        np.array([0, 0, 1]), 2, np.array([0.9, 0.5, 1]), np.array([0.8, 0.4, 0])
    )
    assert [root[0][0], root[1][0], *chen_singh.weights(*root)] == near(
        [0.766667, 0.649390, 0.447104, 0]
    )


def test_chen_singh_weighs_raters_by_agreement():
    assert seen_by(None, "chen_singh", [("a", "shop", 5), ("b", "shop", 5), ("c", "shop", 1)]) == {
        "chen_singh": 5
    }
    rows = [("a", "shop", 5), ("b", "shop", 4), ("c", "shop", 1)]
    weights = [(2 - gap / 4) ** (2 / 3) - 1 for gap in (2.5, 1, 3.5)]
    assert seen_by(None, "chen_singh", rows)["chen_singh"] == near(
        np.average([5, 4, 1], weights=weights)
    )


def test_chen_singh_takes_domains_as_categories():
    cells = [
        ("a", "x", 5),
        ("b", "x", 5),
        ("a", "y", 5),
        ("c", "y", 2),
        ("a", "shop", 4),
        ("d", "shop", 1),
    ]
    rows = [(*cell, {"domain": "other" if cell[1] == "shop" else "books"}) for cell in cells]
    flat, tree = (
        seen_by(None, "chen_singh", rows, scores=each)["chen_singh"] for each in ("net", "domains")
    )

    def root(*children):
        return chen_singh.combine(
            np.zeros(len(children), int), 1, *np.array(children).reshape(-1, 2).T
        )

    leaves = (1, 0.5), (0.25, 0.5), (0.25, 0.5)
    for found, top in ((flat, root(*leaves)), (tree, root(np.ravel(root(*leaves[:2])), leaves[2]))):
        assert found == near(np.average([4, 1], weights=[*chen_singh.weights(*top), 1.25**0.5 - 1]))
