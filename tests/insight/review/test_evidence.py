"""Whom a review ticks, and above all whom it does not."""

from bench.review_figures import demo_ticks
from repstream.config import make_settings
from repstream.insight.review import cases, evidence, raters
from repstream.insight.review.reads import in_process
from tests.support.shops import action, replayed, rush, sale, steady


def reviewed(events, **settings):
    _, review = evidence.review_seller(in_process(replayed(events, **settings).shard), "shop")
    return {each["rater"]: each for each in review["suspects"]}


def ticked(events, **settings):
    return {name for name, each in reviewed(events, **settings).items() if each["selected"]}


def one_time_buyers(days, a_day, value, first=0, origin=lambda n: f"10.{n % 250}.{n // 250}.1"):
    numbers = range(first * a_day, (first + days) * a_day)
    tag = f"{a_day}-{value}"
    return [
        e
        for n in numbers
        for e in sale(f"{tag}-{n}", f"b{tag}-{n}", value, n / a_day, origin=origin(n))
    ]


def test_the_demos_fakes_are_ticked_and_its_honest_buyers_are_not():
    counts = demo_ticks(232, True, make_settings())
    assert counts["no fakes"][0] > 0, "the scam's victims were reviewed too"
    for kind in ("ring", "fresh accounts"):
        _, fakes, found, _ = counts[kind]
        assert found >= 0.9 * fakes > 0
    assert sum(each[3] for each in counts.values()) <= 0.01 * sum(e[2] for e in counts.values())


def test_without_origins_a_burst_and_repeats_are_evidence():
    again = [each for n in range(20) for each in sale(f"a{n}", "again", 5, 80 + n / 2)]
    busy = [each for n in range(4) for each in sale(f"b{n}", "busy", 5, 90.1, f"other-{n}")]
    honest = [*busy, *sale("busy", "busy", 1, 90.7), *sale("early", "early", 1, 85)]
    suspects = reviewed(steady(5, 90) + again + rush(1, 30, 90) + honest)
    assert [each["reason"] for each in suspects["busy"]["against"]] == ["burst"]
    reasons = {n: s["against"][0]["reason"] for n, s in suspects.items() if s["selected"]}
    assert reasons == {"again": "repeats", **{f"new{n}": "burst" for n in range(30)}}


def test_the_victims_of_a_scam_are_listed_but_not_ticked_even_if_all_are_new():
    suspects = reviewed(one_time_buyers(100, 4, 5) + one_time_buyers(6, 12, 1, first=100))
    assert len(suspects) > 50
    assert not any(each["selected"] or each["against"] for each in suspects.values())


def test_a_new_sellers_first_complaints_and_a_shared_gateway_are_no_strong_evidence():
    assert not ticked(rush(1, 30, 0))
    assert not ticked(one_time_buyers(40, 4, 5, origin=lambda n: "web"))


def test_thousands_are_listed_in_one_review_and_a_regular_among_them_is_spared():
    regular = [e for n in range(3) for e in sale(f"x{n}", "regular", 5, n, f"other-{n}")]
    crowd = [f"fake-{n}" for n in range(3000)]
    attack = [
        e
        for n, name in enumerate([*crowd, "regular"])
        for e in sale(name, name, 1, 100 + n / 9000, origin="192.0.2.1")
    ]
    suspects = reviewed(one_time_buyers(100, 2, 5) + regular + attack)
    assert {name for name, each in suspects.items() if each["selected"]} == set(crowd)
    reasons = [
        [each["reason"] for each in suspects["regular"][side]] for side in ("against", "for")
    ]
    assert reasons == [["network"], ["history"]]


def test_a_case_returns_on_new_evidence_and_not_on_a_straggler():
    def case(*more):
        (found,) = cases.warned(
            in_process(replayed([*steady(5, 90), *rush(1, 20, 90), *more]).shard)
        )
        return found

    decided = case().evidence()
    assert not case(*rush(1, 2, 91, tag="late")).has_news(decided)
    assert case(*rush(1, 10, 91, tag="wave")).has_news(decided)
    assert case(*rush(1, 10, 89, tag="backfilled")).has_news(decided)
    banned = [action("ban", 91, user=f"new{n}") for n in range(20)]
    assert case(*banned, *rush(1, 9, 92, tag="again")).has_news(decided)


def test_a_rater_shows_links_bans_and_why_a_rating_is_left_out_until_erased():
    first = sale(1, "ann", 2, 1)
    revised = {**first[1], "id": "again", "value": 4, "time": first[1]["time"] + 60}
    events = [*first, revised, *sale(2, "ann", 5, 2, "other")[1:], *sale(3, "twin", 5, 2)]
    events += [action("link", 3, user="twin", principal="ann"), action("ban", 3, user="twin")]
    shards = in_process(replayed([*events, *sale(4, "quiet", 5, 2)[:1]]).shard)
    ann = raters.rater(shards, "ann", 0, 10)
    assert [each["left_out"] for each in ann["ratings"]] == ["waiting", None, "replaced"]
    assert (ann["trades"], ann["links"]["accounts"], ann["banned"]) == (1, ["twin"], False)
    assert raters.rater(shards, "twin", 0, 10)["banned"]
    assert [each["trades"] for each in raters.search(shards, "quiet", 5)["raters"]] == [1]

    shards = in_process(replayed([*events, action("erase", 4, user="ann")], finish=False).shard)
    assert raters.rater(shards, "ann", 0, 10) is None
    assert raters.search(shards, "ann", 5)["raters"] == []


def test_credit_is_earned_by_agreeing_and_a_review_works_when_old_ratings_have_left():
    shops = [each for n in range(4) for each in steady(5, 30, f"shop-{n}")]
    agreeing = [each for n in range(4) for each in sale(f"a{n}", "ann", 5, 31 + n, f"shop-{n}")]
    shards = in_process(replayed([*shops, *agreeing, *steady(5, 40)], preset="earned").shard)
    assert 3.5 < raters.rater(shards, "ann", 0, 0)["credit"] <= 4
    assert raters.rater(in_process(replayed(agreeing).shard), "ann", 0, 0)["credit"] is None
    assert ticked(steady(5, 900) + rush(1, 30, 900), history="400d") == {
        f"new{n}" for n in range(30)
    }


def test_honest_newcomers_beside_a_ring_or_a_flood_and_in_a_boom_are_not_ticked():
    ring = [e for n in range(60) for e in sale(f"a{n}", f"ring{n % 5}", 5, 90 + n / 10)]
    assert not any(name.startswith("b-") for name in ticked(steady(5, 96) + ring))
    beside = sale("real", "real", 2, 90.6)
    assert ticked(steady(5, 90) + rush(1, 40, 90) + beside) == {f"new{n}" for n in range(40)}
    boom = [e for n in range(400) for e in sale(f"n{n}", f"n{n}", 4 + n % 2, 90 + n / 20)]
    assert not ticked(steady(4, 45) + steady(5, 45, first=45) + boom)
