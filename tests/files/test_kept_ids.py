"""`--keep-ids`, and edits under `reused_id=revise`."""

import random

import pytest

from tests.support.shops import action, replayed

REVISE = {"reused_id": "revise"}
HEADER = "order_id,review_id,buyer,seller,sku,rating,date,updated_at,trade_time"


def table(*rows):
    return "\n".join([HEADER, *rows]).replace("@", "2024-03-0")


def figures(events, **settings):
    hidden = (each["hidden"] for each in replayed(events, **settings).scores())
    return [(each["trades"], each["ratings"], each["mean"]) for each in hidden]


def test_the_files_ids_are_the_events_and_the_rest_are_derived(load):
    content = table(
        'o"1,r1,al,s,,5,@1,,', "o2,,bo,s,,4,@1,,", ",r3,cy,s,,3,@1,,", "o4,,di,s,,,@1,,"
    )
    kept, derived = load(content, keep_ids=True), load(content)
    assert kept.of("rating", "id") == ["r1", derived.of("rating", "id")[1], "r3"]
    trades = kept.of("transaction", "id")
    assert (trades[:2], trades[3]) == (['o"1', "o2"], "o4")
    assert kept.of("rating", "transaction") == trades[:3]
    assert figures([*kept.events, action("retraction", 70, rating="r3")]) == [(4, 2, 4.5)]


def test_a_table_without_ids_says_so(load):
    content = "buyer,seller,rating,date\nal,s,5,2024-03-01"
    assert "no ids to keep" in load(content, keep_ids=True).warnings[0]


@pytest.mark.parametrize("order", ["o1", ""])
@pytest.mark.parametrize("edit", ["@1,@5", "@5,@5"])
@pytest.mark.parametrize("settings", [{}, REVISE])
def test_only_the_last_version_of_a_review_counts(load, order, edit, settings):
    content = table(f"{order},r1,al,s,,4,{edit},", f"{order},r1,al,s,,1,@1,@1,")
    reading = load(content, keep_ids=True, settings=settings)
    assert set(reading.of("rating", "id")) == {"r1"}
    assert figures(reading.events, **settings) == [(1, 1, 4)]
    assert reading.fates == {"counted": 1, "replaced": 1}


def test_each_review_of_an_order_can_be_retracted(load):
    events = load(table("o1,r1,al,s,mug,1,@1,,", "o1,r2,al,s,rug,5,@1,,"), keep_ids=True).events
    assert figures(events) == [(1, 1, 5)]
    assert figures([*events, action("retraction", 70, rating="r2")]) == [(1, 1, 1)]


def test_one_review_id_on_two_items_stays_with_the_first(load):
    content = table("o1,r1,al,s,rug,1,@1,,", "o1,r1,al,s,mug,5,@1,,")
    reading = load(content, keep_ids=True, settings={"items": True})
    assert [id[:2] for id in reading.of("rating", "id")] == ["r-", "r1"]
    assert "derived ids" in reading.warnings[0]
    assert load(content, keep_ids=True).of("rating", "id", "value") == [("r1", 3)]


@pytest.mark.parametrize("seed", range(24))
def test_a_log_of_changes_ends_as_its_table_does(load, seed):
    chance, rows, reviews = random.Random(seed), [], {}
    for change in range(40):
        n = chance.randrange(8)
        reviews[n] = chance.choice("sst"), chance.choice([*"12345", ""]), chance.random() < 0.25
        seller, stars, deleted = reviews[n]
        times = f"2024-03-0{n + 1},2024-04-01 10:{change:02}"
        cells = [f"o{n}" * (seed % 2), f"r{n}", f"b{n}", seller, stars, *times.split(",")]
        for at in chance.sample([0, 2, 3, 4, 5], chance.randrange(6)) if deleted else ():
            cells[at] = ""  # a deletion need keep only the review id
        rows.append(",".join([*cells, str(deleted)]))
    chance.shuffle(rows)
    settings = REVISE if seed % 3 else {}
    reading = load(
        "\n".join(["order,review_id,buyer,seller,rating,date,updated_at,deleted", *rows]),
        where=("deleted=false",),
        keep_ids=seed % 4 > 1,
        settings=settings,
    )
    found = {
        each["seller"]: each["hidden"] for each in replayed(reading.events, **settings).scores()
    }
    for seller in "st":
        stars = [
            int(s) for at, s, deleted in reviews.values() if at == seller and s and not deleted
        ]
        hidden = found.get(seller, {"ratings": 0, "mean": None})
        assert hidden["ratings"] == len(stars)
        assert hidden["mean"] == (pytest.approx(sum(stars) / len(stars)) if stars else None)
