"""The seller list against a plain sort of every seller's record."""

import itertools
import random

import orjson
import pytest

from repstream.config import make_settings
from repstream.console.listing import Listing
from repstream.engine.queries.directory import answer_sellers
from repstream.events.records import Records, Source
from repstream.replay import Replay
from tests.support.console import END_S, marketplace, trade


@pytest.fixture(scope="module", params=["guarded", "mean"])
def replay(request):
    draws, events = random.Random(2), marketplace()
    for number in range(150):  # names that share long starts, and many tied scores
        name = "Long-Shared-Start-" * draws.randrange(3) + "".join(draws.choices("abÉ\0", k=3))
        events += trade(f"x{number}", "ann", name, 5, 20)
    lines = list(map(orjson.dumps, events))
    replay = Replay(make_settings(hidden=request.param), now_us=END_S * 10**6)
    replay.feed(Records(Source("market"), lines, range(len(lines))))
    replay.finish()
    return replay


def page_of(replay, **query):
    listing = Listing(**query)
    return listing.page([answer_sellers(replay.report(), replay.shard, listing.question())])


def plain_rows(replay):
    for record in replay.scores():
        hidden, public = record["hidden"], record["public"]["score"]
        gap = None if public is None else hidden["score"] - public
        taken = {name: hidden[name] for name in ("score", "sporas", "ratings", "trades")}
        yield {"seller": record["seller"], "public": public, "gap": gap, **taken}


def test_every_order_and_page_matches(replay):
    rows = {row["seller"]: row for row in plain_rows(replay)}
    for sort, order in itertools.product(rows["shop"], ["ascending", "descending"]):
        values = [row[sort] for row in rows.values() if row[sort] is not None]
        expected = sorted(values, reverse=order == "descending")
        pages = [
            page_of(replay, sort=sort, order=order, start=start, count=13)["sellers"]
            for start in range(0, len(rows), 13)
        ]
        listed = list(itertools.chain(*pages))
        assert [row[sort] for row in listed] == expected + [None] * (len(rows) - len(values))
        assert {row["seller"]: row for row in listed} == rows


@pytest.mark.parametrize("search", ["", "STALL-1", "a", "É", "shared-start-long", "pst", "x" * 256])
def test_search_and_filters_match(replay, search):
    expected = {
        row["seller"]
        for row in plain_rows(replay)
        if search.lower() in row["seller"].lower() and row["ratings"] >= 2 and row["score"] <= 0.95
    }
    page = page_of(replay, search=search, min_ratings=2, max_score=0.95, count=1000)
    assert {row["seller"] for row in page["sellers"]} == expected
    assert page["total"] == len(expected)


def test_a_match_does_not_run_from_one_id_into_the_next(replay):
    names = replay.report().names(replay.report().all_listed())
    assert page_of(replay, search=names[0] + names[1])["total"] == 0


def test_an_exact_id_comes_first(replay):
    assert page_of(replay, search="a", count=1)["sellers"][0]["seller"] == "a"
