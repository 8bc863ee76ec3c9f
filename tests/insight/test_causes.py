"""`explain` under the papers' scores, and its answer in words."""

import math
import statistics
from collections import Counter

import pytest

from repstream.insight import requests
from repstream.insight.answers import respond
from repstream.insight.explanation import explain
from tests.support.shops import messy, replayed, rush, sale, steady


def flooded():
    """Twelve buyers give 2, and then one gives 5 thirty times."""
    return steady(2, 12) + [e for n in range(30) for e in sale(f"f{n}", "fan", 5, 13 + n / 10)]


def asked(replay):
    return respond(replay.report(), replay.shard, requests.explanation("shop", (), 0, 1000))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("hidden", ["mean", "median"])
def test_the_ratings_that_are_not_left_out_give_the_mean_and_median(hidden, seed):
    settings = {"hidden": hidden, "window": "220d", "frequency_floor": seed, "unfair_share": 0.2}
    found = asked(replayed(messy(seed, 500), **settings))
    window, rows = found["window"], found["ratings"]
    values = [row["value"] for row in rows if row["left_out"] is None]
    assert getattr(statistics, hidden)(values) == pytest.approx(found["hidden"][hidden], abs=1e-12)
    assert found["causes"][-1]["after"] == pytest.approx(found["hidden"][hidden], abs=1e-12)
    assert len(values) == window["kept"] == found["hidden"]["raters"]
    assert found["left_out"] == Counter(row["left_out"] for row in rows if row["left_out"])
    assert {"before_window", "superseded", "cutoff"} <= found["left_out"].keys()

    inside = [row for row in rows if row["rater_ratings"]]
    assert min(row["time"] for row in inside) >= window["from"]
    counts = Counter("u2" if row["rater"] == "u1" else row["rater"] for row in inside)
    cutoff = sorted(counts.values())[math.ceil(0.8 * len(counts) - 1e-9) - 1]
    assert (window["raters"], window["cutoff"]) == (len(counts), cutoff)
    over = sorted((n for n in counts.values() if n > max(cutoff, seed)), reverse=True)
    assert [each["ratings"] for each in window["dropped"]] == over


def test_a_rater_whom_the_cutoff_dropped_is_named():
    found = asked(replayed(flooded(), preset="papers"))
    assert found["window"]["dropped"] == [{"rater": "fan", "ratings": 30, "value": 5}]
    assert [row["left_out"] for row in found["ratings"][:31:15]] == ["cutoff", "superseded", None]
    assert found["answer"] == (
        "The plain average of 42 ratings is 4.14 stars. The median over 12 raters is 2.00 stars, "
        "because of repeat ratings (-1.91) and frequent raters (-0.23)."
    )


@pytest.mark.parametrize("history", ["off", "100d"])
def test_the_steps_of_sporas_join_up_and_end_at_the_score(history):
    events = messy(1)
    found = asked(replayed(events, hidden="sporas", history=history, window="30d"))
    rows = found["ratings"][::-1]
    steps = [row["sporas"] for row in rows if row["left_out"] is None]
    assert len(steps) == found["sporas"]["steps"] == sum(bool(row["sporas"]) for row in rows)
    reached = [found["sporas"]["start"], *(step["after"] for step in steps)]
    assert [step["before"] for step in steps] == reached[:-1]
    assert (reached[0] > 0) == (history != "off")
    assert reached[-1] == pytest.approx(found["hidden"]["sporas"], abs=1e-9)
    for step in steps:
        damping = 1 - 1 / (1 + math.exp((3000 - step["before"]) / 330))
        moved = damping * step["rater_score"] * (step["strength"] - step["before"] / 3000) / 10
        assert step["after"] == pytest.approx(step["before"] + moved)


@pytest.mark.parametrize("seed", range(3))
def test_the_causes_lead_from_the_average_to_the_stars(seed):
    found = asked(replayed(messy(seed), preset="earned"))
    assert found["causes"][-1]["after"] == pytest.approx(found["hidden"]["stars"], abs=1e-12)
    assert f"they make {found['hidden']['stars']:.2f} stars" in found["answer"]


@pytest.mark.parametrize("preset", [{}, {"preset": "earned"}])
@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (flooded(), "because of repeat ratings (-"),
        (steady(5, 200) + rush(1, 80, 200), "because of a rush of ratings (+"),
        (steady(1, 200) + steady(5, 200, first=900), "because of old ratings (+"),
    ],
)
def test_the_answer_names_the_main_cause(preset, events, cause):
    answer = asked(replayed(events, **preset))["answer"]
    assert cause in answer
    assert answer.count(". ") == 2


def test_a_seller_whose_ratings_all_wait_is_told_so():
    found = asked(replayed(sale(1, "ann", 5, 0)[1:] + sale(2, "bob", 5, 0)[1:]))
    assert found["left_out"] == {"waiting": 2}
    assert "2 ratings cannot find a transaction" in found["answer"]


def test_ratings_before_the_window_give_no_score():
    found = asked(replayed(steady(5, 3) + steady(5, 1, "other", 400), preset="papers"))
    assert (found["left_out"], found["causes"]) == ({"before_window": 3}, [])
    assert "there is no score" in found["answer"]


def test_the_text_for_the_seller_has_the_answer_only_where_reviews_are_listed():
    listing, hiding = (asked(replayed(flooded(), preset=name)) for name in ("open", "earned"))
    assert listing["for_seller"].startswith(listing["answer"])
    assert "at least 20 ratings" in hiding["for_seller"]
    assert not any(word in hiding["for_seller"] for word in ("42", "4.14", "fan"))


@pytest.mark.parametrize("hidden", ["median", "sporas"])
def test_guardeds_weights_stay_under_the_papers_scores(hidden):
    plain, papers = (
        explain(replayed(flooded(), hidden=h).ledger("shop")) for h in ("guarded", hidden)
    )
    assert [row["adds"] for row in papers["ratings"]] == [row["adds"] for row in plain["ratings"]]


def test_each_item_of_an_order_counts_in_the_average_but_not_in_the_scores():
    trade, cup = sale(1, "ann", 1, 0, item="cup")
    pot, again = (cup | {"id": f"r{n}", "item": "pot", "time": cup["time"] + n} for n in (2, 3))
    replay = replayed([trade, cup, pot, again | {"value": 5}], preset="open", items=True)
    found = asked(replay)
    assert [row["left_out"] for row in found["ratings"]] == [None, "replaced", "other_item"]
    assert found["left_out"] == {"replaced": 1, "other_item": 1}
    assert found["answer"].startswith(
        "The plain average of 2 ratings is 3.00 stars. With their weights they make 5.00 stars, "
        "because of orders of several items (+2.00)."
    )
    statuses = respond(replay.report(), replay.shard, requests.search("ann", ["user"], 9))
    assert [each["status"] for each in statuses["ratings"]] == ["counted", "replaced", "counted"]
