import pytest


def table(columns, *rows):
    lines = [f"kiosk,5,2024-03-{day:02},{row}" for day, row in enumerate(rows, 1)]
    return "\n".join([f"seller,rating,date,{columns}", *lines])


@pytest.mark.parametrize(
    ("columns", "rows", "raters"),
    [
        ("user_id,email", ["0,a@x", "0,b@x", "0,a@x", "4,c@x"], ["a@x", "b@x", "a@x", "4"]),
        ("user_id,email", ["9,a@x", "9,b@x", "9,c@x"], ["a@x", "b@x", "c@x"]),
        ("user_id,display_name", ["-1,Al", "-1,Bea"], ["Al", "Bea"]),
        ("reviewer_email,reviewer_name", ["noreply@x,Al", "noreply@x,Bea"], ["Al", "Bea"]),
        ("author,email", ["Al,a@x", "Al,b@x", "Bea,c@x"], ["a@x", "b@x", "Bea"]),
        ("user_id,email", [",a@x", "4,c@x"], ["a@x", "4"]),
    ],
)
def test_a_shared_id_gives_way_to_the_contact(load, columns, rows, raters):
    assert load(table(columns, *rows)).of("rating", "rater") == raters


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ("user_id,email", ["0,a@x", "0,A@x", "4,c@x"]),
        ("user_id,email", ["9,old@x", "9,new@x"]),
        ("user_id,email", [f"{user},shop{shop}@x" for user in "12" for shop in "123"]),
        ("buyer_id,author", [f"0,Writer {letter}" for letter in "AB"]),
        ("user_id,note", ["unknown,", "4,"]),
    ],
)
def test_one_persons_id_stays(load, columns, rows):
    reading = load(table(columns, *rows))
    assert reading.of("rating", "rater") == [row.partition(",")[0] for row in rows]


@pytest.mark.parametrize("name", ["NULL", "Cliente Amazon", "A TripAdvisor Member"])
def test_a_stand_in_that_recurs_is_many_people(load, name):
    assert len(set(load(table("user", name, name)).of("rating", "rater"))) == 2


@pytest.mark.parametrize(("name", "rows"), [("0", 3), ("M***a", 3), ("Shopper", 10)])
def test_a_doubtful_id_is_warned_of(load, name, rows):
    content = table("user", *[name] * rows)
    assert "--anonymous=" in load(content).warnings[0]
    assert len(set(load(content, anonymous=(name,)).of("rating", "rater"))) == rows


@pytest.mark.parametrize("column", ["order_id", "review_id"])
@pytest.mark.parametrize("rows", [["al,N/A", "al,N/A"], ["al,0", "al,0", "bea,0"], [",-", ",-"]])
def test_a_stand_in_for_no_order_joins_no_rows(load, column, rows):
    reading = load(table(f"user,{column}", *rows))
    assert (len(reading.standing), reading.fates) == (len(rows), {"counted": len(rows)})


def test_a_lone_woocommerce_guest_has_the_id_that_the_next_export_gives(load):
    content = (
        "comment_author,comment_author_email,comment_date,user_id,rating\nAl,a@x,2024-03-01,0,5"
    )
    assert load(content, seller="me").of("rating", "rater") == ["a@x"]


def test_an_id_with_two_names_is_warned_of(load):
    reading = load(table("customer_id,customer_name", "9,Al", "9,Bea", "4,Cy"))
    assert reading.of("rating", "rater") == ["9", "9", "4"]
    assert reading.warnings[0].endswith("--anonymous=9")


def test_zero_may_be_one_orders_id(load):
    assert load(table("user,order", "al,0", "al,0", "bea,1")).fates == {"counted": 2, "replaced": 1}
