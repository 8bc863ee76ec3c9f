"""Change streams, scored by the engine."""

import pytest

from repstream.config import make_settings
from repstream.times import parse_time
from tests.support.bridging import (
    ORDERS,
    PUBLISHED,
    REVIEWS,
    as_record,
    change,
    order,
    outcomes,
    review,
    translator_of,
)
from tests.support.events import DAY, MARCH_1, trade
from tests.support.markets import replayed

BANS = (
    '[[source]]\ntopic = "bans"\ntype = "ban"\nfields = { id = "pk", user = "user", time = "at" }'
)


def hidden_of(events, **settings):
    replay, rejections = replayed(make_settings(**settings), events)
    return {each["seller"]: each["hidden"] for each in replay.scores()}, rejections


def means_after_each(*values, plan=REVIEWS + PUBLISHED):
    events, means = [trade("ann", "shop", id="70")], []
    for outcome in outcomes(translator_of(plan), *values):
        events += outcome
        means.append(hidden_of(events)[0]["shop"]["mean"])
    return means


def types_of(translator, *values):
    return [[event["type"] for event in each] for each in outcomes(translator, *values)]


def test_a_review_through_its_life():
    first, edited = review(stars=5), review(stars=2, time=MARCH_1 + DAY)
    assert means_after_each(
        change("r", first),
        change("u", edited),
        change("u", edited | {"status": "hidden"}),
        change("u", edited),
        change("d", before={"pk": 7, "stars": 0}),
        change("c", review(stars=3)),
    ) == [5, 2, None, 2, None, 3]


def test_an_update_is_one_revision_and_a_change_of_nothing_that_is_read_is_no_event():
    later = review(stars=1, time=MARCH_1 + 1)
    values = review(), review(text="fine"), later, later | {"likes": 3}
    assert types_of(translator_of(), *values) == [["rating"], [], ["rating"], []]


def test_a_review_that_returns_after_the_deadline_counts_again():
    late = MARCH_1 + 100 * DAY
    values = review(), review(time=late, status="hidden"), review(time=late + 1)
    assert means_after_each(*values) == [4, None, 4]


def test_a_tombstone_takes_out_the_row_of_its_key_and_no_other():
    by_uuid = [as_record(review(), b"a1"), as_record(None, b"zz"), as_record(None, b"a1")]
    assert means_after_each(*by_uuid) == [4, 4, None]
    by_shop = [
        as_record(change("c", review(pk=1, order=1)), b"shop"),
        as_record(change("c", review(pk=2)), b"shop"),
        as_record(change("d", before=review(pk=1, order=1)), b"shop"),
        as_record(None, b"shop"),
    ]
    assert means_after_each(*by_shop) == [None, 4, 4, 4]


def test_a_delete_that_gives_only_the_primary_key_finds_a_row_with_another_id():
    plan = REVIEWS.replace('fields.id = "pk"', 'fields.id = "number"')
    created, deleted = change("c", review(number=99)), change("d", before={"pk": 7, "number": 0})
    values = [as_record(each, {"pk": 7}) for each in (created, deleted)]
    assert means_after_each(*values, plan=plan) == [4, None]


def test_a_row_from_before_the_topics_start_is_learnt_from_its_former_values():
    updated = change("u", review(stars=1, time=MARCH_1 + 5), review())
    ((first, second),) = outcomes(translator_of(), updated)
    assert (first["id"], first["value"], second["id"], second["value"]) == ("7", 4, "7~0.0", 1)
    assert types_of(translator_of(ORDERS), change("d", before=order())) == [["cancel"]]


def test_other_records_on_the_topic_take_no_row_out():
    values = review(), order(pk=7), review(status="hidden")
    assert means_after_each(*values) == [4, 4, None]
    assert means_after_each(*values, plan=REVIEWS + PUBLISHED + "append_only = true") == [4, 4, 4]
    of_another_table = change("d", before={"pk": 7})
    of_another_table["source"]["table"] = "orders"
    values = change("c", review()), of_another_table, as_record(None, {"pk": 7})
    plan = REVIEWS + 'unless = { "@source.table" = "orders" }'
    assert means_after_each(*values, plan=plan) == [4, 4, 4]


def test_of_changes_in_two_partitions_the_newer_stands():
    newer = as_record(review(stars=1), partition=1, timestamp=MARCH_1 * 1000 + 1)
    assert means_after_each(newer, review()) == [1, 1]
    assert means_after_each(review(), newer) == [4, 1]


def test_a_table_of_bans():
    ban = change("c", {"pk": 1, "user": "ann", "at": MARCH_1})
    signed = translator_of(BANS + '\nconstants = { by = "support" }')
    assert outcomes(signed, ban)[0][0]["by"] == "support"
    events = [trade("ann", "shop", id="70"), *outcomes(translator_of(), review())[0]]
    counted = []
    for outcome in outcomes(translator_of(BANS), ban, change("d", before={"pk": 1}), ban):
        events += outcome
        counted.append(hidden_of(events)[0]["shop"]["ratings"])
    assert counted == [0, 1, 0]


def test_tables_of_holds_and_of_delisted_sellers():
    holds = BANS.replace('"ban"', '"hold"').replace('user = "user"', 'rating = "of", until = "to"')
    row = {"pk": 1, "of": 7, "user": "shop", "at": MARCH_1, "to": MARCH_1 + 9 * DAY}
    shorter, over = row | {"to": MARCH_1 + 2 * DAY}, row | {"to": MARCH_1 + 1}
    changes = [change("u", each, time=MARCH_1 + DAY) for each in (row, shorter, over)]
    first, second, third, (fault,) = (
        each if isinstance(each, list) else [each]
        for each in outcomes(translator_of(holds), *changes, row | {"pk": 2, "to": MARCH_1 - 1})
    )
    assert [(each["type"], each.get("until")) for each in first + second + third] == [
        ("hold", "2024-03-10T00:00:00Z"),
        ("release", None),
        ("hold", "2024-03-03T00:00:00Z"),
        ("release", None),
    ]
    assert parse_time(second[0]["time"]) < parse_time(second[1]["time"])
    assert "`until` is before" in fault.message
    changes = change("c", row), change("d", before={"pk": 1}), change("c", row)
    delistings = translator_of(BANS.replace('"ban"', '"delist"'))
    assert types_of(delistings, *changes) == [["delist"], ["relist"], ["delist"]]


LINES = ORDERS.replace('id = "pk"', 'id = ["number", "shop"]')
ON_SHARED_TOPIC = REVIEWS + 'where = { "@source.table" = "reviews" }'


def keyed(op, after=None, before=None, table="reviews", **more):
    value = change(op, after, before)
    value["source"]["table"] = table
    return as_record(value, {"pk": (after or before)["pk"]}, **more)


def line(pk=1, **more):
    return order(pk, **{"number": 70, "shop": 3, "buyer": 500} | more)


def sent(plan, *values):
    found = [event for each in outcomes(translator_of(plan), *values) for event in each]
    return [(event["type"], event.get("transaction", event["id"])) for event in found]


@pytest.mark.parametrize("buyer", [0, ""])
def test_a_delete_with_zeros_outside_the_primary_key_finds_its_joined_id(buyer):
    zeros = line(number=0, shop=0, buyer=buyer, placed_at=0)
    records = keyed("c", line()), keyed("d", before=zeros), as_record(None, {"pk": 1})
    assert sent(LINES, *records) == [("transaction", "70:3"), ("cancel", "70:3")]


def test_an_update_of_an_id_column_moves_the_row():
    wanted = [("transaction", "70:3"), ("cancel", "70:3"), ("transaction", "70:4")]
    assert sent(LINES, keyed("c", line()), keyed("u", line(shop=4))) == wanted
    flat = [as_record(line(shop=n, __deleted="false"), {"pk": 1}) for n in (3, 4)]
    assert sent(LINES, *flat) == wanted
    plain = [as_record(line(shop=n), b"one key for many rows") for n in (3, 4)]
    assert sent(LINES, *plain) == [wanted[0], wanted[2]]


def test_records_that_come_again_bring_back_no_former_id():
    records = keyed("c", line()), keyed("u", line(shop=4))
    assert sent(LINES, *records, *records)[-1] == ("cancel", "70:3")


def test_reading_again_with_another_id_takes_out_the_old_ids_but_of_expired_records():
    before, after = translator_of(ORDERS), translator_of(LINES)
    records = keyed("r", line(1)), keyed("r", line(2, number=71))
    outcomes(before, *records)
    after.rows.load(before.rows.everything())
    after.begin_again(anew=False)
    outcomes(after, records[1])
    assert [(each["type"], each["transaction"]) for each in after.end_round()] == [("cancel", "2")]


@pytest.mark.parametrize("places", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
def test_a_row_with_a_new_primary_key_stays_in_whatever_order_its_partitions_are_read(places):
    records = keyed("c", review(1, 1)), keyed("d", before=review(1, 1))
    records += (keyed("c", review(2, 5), partition=1),)
    plan = REVIEWS.replace('fields.id = "pk"', 'fields.id = "order_id"')
    assert means_after_each(*map(records.__getitem__, places), plan=plan)[-1] == 5


@pytest.mark.parametrize("fault", [{"stars": None}, {"stars": 9}, {"shop": "ann"}, {"shop": None}])
def test_a_row_that_can_no_longer_count_takes_its_rating_out(fault):
    values = keyed("c", review()), keyed("u", review() | fault), keyed("u", review())
    first, refusal, back = outcomes(translator_of(), *values)
    assert [each["type"] for each in first + refusal.events + back] == [
        "rating",
        "retraction",
        "restore",
    ]


def test_a_record_with_no_value_deletes_only_where_it_is_the_sources_own():
    created, tombstone = keyed("c", review()), as_record(None, {"pk": 7})
    for table, mean in (("carts", 4), ("reviews", None)):
        deleted = keyed("d", before={"pk": 7}, table=table)
        assert means_after_each(created, deleted, tombstone, plan=ON_SHARED_TOPIC)[-1] == mean
    _, refusal = outcomes(translator_of(ON_SHARED_TOPIC), created, tombstone)
    assert "`@source.table` cannot tell whose it is" in refusal.message
    lenient = ON_SHARED_TOPIC.replace('= "reviews"', '= ["reviews", ""]')
    assert means_after_each(created, tombstone, plan=lenient) == [4, None]

    def cloud(kind, value=None):
        return as_record(value, b"7", headers=(("ce_specversion", b"1.0"), ("ce_type", kind)))

    plan = REVIEWS + 'where = { "@event.type" = "posted" }\ndeleted = { "@event.type" = "gone" }'
    values = cloud(b"posted", review()), cloud(b"viewed"), cloud(b"viewed", b""), cloud(b"gone")
    assert means_after_each(*values, plan=plan) == [4, 4, 4, None]


def test_a_row_that_changes_without_end_stays_small():
    translator, largest = translator_of(), 0
    for n in range(300):
        edit = review(stars=1 + n % 5, time=MARCH_1 + n, shop=f"shop {n // 7}")
        outcomes(translator, as_record(edit, b"key %d" % n, partition=n % 2))
        largest = max(largest, len(translator.rows.everything()[0]))
    assert largest < 2000
    assert translator.rows.id_under(b"key 0") is None


@pytest.mark.parametrize(("after_s", "day"), [(1, "2024-03-01"), (DAY, "2024-06-10")])
def test_a_tombstone_that_was_copied_with_its_history_moves_no_clock(after_s, day):
    copied_ms = (MARCH_1 + 100 * DAY) * 1000
    row = as_record(review(), b"7", timestamp=copied_ms)
    tombstone = as_record(None, b"7", timestamp=copied_ms + after_s * 1000)
    (retraction,) = outcomes(translator_of(), row, tombstone)[1]
    assert (retraction["type"], retraction["time"][:10]) == ("retraction", day)
