"""Rows that meet: the items of an order, the versions of a review, and repeats."""

import pytest

from tests.support.exports import read, save


def table(columns, *rows):
    """Rows by one buyer of one seller. A day alone, such as @3, is in March 2024."""
    lines = [f"ida,kiosk,{row}".replace("@", "2024-03-0") for row in rows]
    return "\n".join([f"buyer,seller,{columns}", *lines])


def ids(reading):
    return {event["id"] for event in reading.events}


@pytest.mark.parametrize("column", ["review_id", "id", "Product Name", "body", "category"])
def test_alike_rows_that_are_different_reviews(load, column):
    columns = f"rating,date,{column}"
    reading = load(table(columns, "4,@1,a", "4,@1,b", "4,@1,c", "4,@1,b"))
    assert (reading.standing, reading.fates) == ([("ida", 4)] * 3, {"counted": 3, "repeated": 1})
    assert ids(load(table(columns, "4,@1,c"))) < ids(reading)
    assert ids(load(table(columns, "4,@1,c", "4,@1,a", "4,@1,b"))) == ids(reading)


def test_a_repeat_that_differs_in_an_unknown_column_is_warned_of(load):
    content = table("rating,date,tuote", "4,@1,a", "4,@1,b")
    assert load(content).warnings[0].endswith("give --columns product=tuote")
    assert load(content, columns="product=tuote").fates == {"counted": 2}


@pytest.mark.parametrize("days", ["111", "123", "321"])
@pytest.mark.parametrize("column", ["sku", "product_title", "category"])
def test_an_orders_items_are_combined(load, column, days):
    rows = [f"7,{stars},@{day},{item}" for stars, day, item in zip("522", days, "abc", strict=True)]
    reading = load(table(f"order,rating,date,{column}", *rows))
    assert (reading.standing, reading.fates) == ([("ida", 3)], {"counted": 1, "combined": 2})
    assert "1 order were combined" in reading.warnings[0]


def test_a_combined_rating_outranks_its_rows_published_alone(load):
    for order in range(12):
        rows = [f"{order},5,@1,a", f"{order},2,@1,b"]
        reading = load(table("order,rating,date,sku", *rows))
        for row in rows:
            reading.events += load(table("order,rating,date,sku", row)).events
        assert reading.standing == [("ida", 3.5)]


def test_items_that_agree_keep_the_ids_that_they_have_alone(load):
    columns = "order,rating,date,sku"
    assert ids(load(table(columns, "7,5,@1,a", "7,5,@1,b"))) == ids(
        load(table(columns, "7,5,@1,a"))
    )


def test_a_revised_item_is_combined_at_its_last_value(load):
    reading = load(table("order,rating,date,sku", "7,1,@1,a", "7,3,@1,b", "7,5,@2,a"))
    assert reading.standing == [("ida", 4)]
    assert reading.fates == {"counted": 1, "combined": 1, "replaced": 1}


@pytest.mark.parametrize(
    ("columns", "rows", "price"),
    [
        ("sku,price", ["5,@1,a,12", "5,@1,b,12", ",@1,c,6", "5,@1,a,12"], 30),
        ("sku,order_total", ["5,@1,a,30", "4,@1,b,30"], 30),
        ("category,price", ["5,@1,speed,30", "4,@1,care,30"], 30),
    ],
)
def test_an_orders_price(load, columns, rows, price):
    reading = load(table(f"order,rating,date,{columns}", *(f"7,{row}" for row in rows)))
    assert set(reading.of("transaction", "price", "domain")) == {(price, None)}


def test_one_aspect_can_be_picked(load):
    content = table("order,rating,date,category", "7,5,@1,speed", "7,2,@1,care")
    assert "--where category=speed" in load(content).warnings[0]
    reading = load(content, where=("category=care",))
    assert (reading.standing, reading.of("transaction", "domain")) == ([("ida", 2)], ["care"])


@pytest.mark.parametrize(("order", "counted"), [("order", 1), ("memo", 2)])
def test_aspects_under_another_header_or_without_an_order(load, order, counted):
    reading = load(table(f"{order},rating,date,Criterion", "7,5,@1,speed", "7,2,@1,care"))
    assert reading.fates["counted"] == counted
    assert "--where Criterion=speed" in reading.warnings[0]


@pytest.mark.parametrize("key", ["order", "review_id", "note"])
@pytest.mark.parametrize("together", [True, False])
def test_an_edit_that_keeps_its_date_wins(tmp_path, key, together):
    for number, old in enumerate("12351235"):
        columns, rows = (
            f"{key},rating,date,modified",
            [f"{number},4,@1,@6", f"{number},{old},@1,@2"],
        )
        parts = [rows] if together else [rows[:1], rows[1:]]
        reading = read(*(save(tmp_path, table(columns, *p), str(n)) for n, p in enumerate(parts)))
        assert (reading.standing, reading.fates) == ([("ida", 4)], {"counted": 1, "replaced": 1})


def test_an_edited_review_replaces_the_one_published_before(load):
    before = load(table("review_id,rating,date", "k,2,@1"))
    after = load(table("review_id,rating,date", "k,4,@8", "k,2,@1"))
    assert ids(before) < ids(after)
    assert after.standing == [("ida", 4)]


def test_versions_with_nothing_to_order_them(load):
    reading = load(table("review_id,rating,date", "k,2,@1", "k,3,@1"))
    assert (reading.standing, "the last row counts" in reading.warnings[0]) == ([("ida", 3)], True)


def test_exports_that_number_or_describe_their_rows_differently_still_overlap(tmp_path):
    first = save(tmp_path, table("id,rating,date,text", "1,2,@1,meh", "2,4,@2,good"), "a")
    second = save(tmp_path, table("id,rating,date", "1,4,@2", "2,5,@3"), "b")
    assert read(first, second).fates == {"counted": 3, "repeated": 1}


def test_an_id_that_is_the_products_replaces_nothing(load):
    reading = load("id,rating,date\n" + "".join(f"p,5,2024-03-0{n}\n" for n in "123"), seller="s")
    assert (len(set(reading.standing)), reading.fates) == (3, {"counted": 3})
