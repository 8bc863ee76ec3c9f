import random
from contextlib import suppress

import pytest

from repstream.errors import UsageError

HEADER = "rater,ratee,value,time,note\n"
GOOD = "ann,shop,5,2024-03-01,fine\n"


def test_derived_ids_never_change(load):
    """These are published: were one to change, a file sent again would count twice."""
    plain = load("rater,ratee,value,time\nann,shop,5,2024-03-01\n").events
    ordered = load("rater,ratee,value,time,order\nann,shop,5,2024-03-01,o1\n").events
    nameless = load("value,time\n5,2024-03-01\n", seller="shop").events
    by_order = load("value,time,order\n5,2024-03-01,o1\n", seller="shop").events
    found = [e["id"] for e in plain + ordered] + [nameless[0]["buyer"], by_order[0]["buyer"]]
    assert found == [
        "t-c308d544903e2a193a72b9c3bf4f576f",
        "r-c308d544903e2a193a72b9c3bf4f576f",
        "t-957f7fc1d3ac38ffff6b912ff06188a1",
        "r-b3fb7355c41ecb37c9cad17e3bd327ab",
        "anonymous:dd7bcea98b2ea966b54d0f1816b6735d",
        "anonymous:baeba518fd81cff53215727bab560f8f",
    ]


def test_a_second_review_of_an_order_is_a_revision(load):
    rows = ["ann,s,1,2024-03-01,o1", "ann,s,5,2024-03-02,o1", "ann,other,5,2024-03-02,o1"]
    reading = load("\n".join(["buyer,seller,rating,time,order_id", *rows]))
    first, second, other = reading.of("rating", "transaction")
    assert first == second != other
    assert len(set(reading.of("rating", "id"))) == 3


def test_trade_time(load):
    content = "rater,ratee,value,time,bought\na,s,5,2024-03-09,2024-03-01\nb,s,,,2024-03-02\n"
    reading = load(content + "c,s,5,2024-03-09,\nd,s,5,2024-03-09,?\n", columns="trade_time=bought")
    assert [each[:10] for each in reading.of("transaction", "time")] == [
        "2024-03-01",
        "2024-03-02",
        "2024-03-09",
    ]
    assert reading.refused == [(5, "malformed")]


def test_overlapping_exports_without_raters_count_each_rating_once(load):
    days = ["5,2024-03-01", "5,2024-03-02", "5,2024-03-02", "4,2024-03-03"]
    early = load("\n".join(["rating,date", *days[:3]]), seller="me")
    late = load("\n".join(["rating,date", *days[:0:-1]]), seller="me")
    assert len({*early.of("rating", "id", "rater"), *late.of("rating", "id", "rater")}) == 4


def test_raters_under_an_unknown_header_are_not_taken_for_nameless(load):
    content = "asiakas,rating,date\nk1,5,2024-03-01\nk1,4,2024-03-02\n"
    with pytest.raises(UsageError, match=r"--columns rater=asiakas \(--no-rater"):
        load(content, seller="me")
    assert len(set(load(content, seller="me", no_rater=True).of("rating", "rater"))) == 2


@pytest.mark.parametrize("name", ["Gast", ""])
def test_a_placeholder_can_be_named(load, name):
    reading = load(HEADER + f"{name},shop,5,2024-03-01,\n" * 2, anonymous=(name,))
    assert len(set(reading.of("rating", "rater"))) == 2


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("shop,shop,5,2024-03-01,", "self_rating"),
        (",shop,5,2024-03-01,", "malformed"),
        ("bo,,5,2024-03-01,", "malformed"),
        ("b" * 257 + ",shop,5,2024-03-01,", "malformed"),
        ("b" * 300_000 + ",shop,5,2024-03-01,", "too_large"),
        ("bo,shop,5,2999-03-01,", "future_time"),
        ("bo,shop,4,5,2024-03-01,x", "malformed"),
        ("bo,sh", "malformed"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_row_gives_one_rejection_and_no_event(load, row, reason):
    reading = load(HEADER + GOOD + row + "\n" + GOOD)
    assert (reading.refused, len(reading.events)) == ([(3, reason)], 4)


def test_a_row_with_too_many_cells_says_so(load):
    rejection = load(HEADER + GOOD + "bo,shop,4,5,2024-03-01,x\n").rejections[0]
    assert "6 cells where the table has 5" in rejection.message


@pytest.mark.parametrize("note", ['"never closed', '"so" called', '"a \\"b\\", c"', '12"'])
def test_odd_quotes_swallow_no_rows(load, note):
    reading = load(HEADER + GOOD + f"bo,shop,4,2024-03-02,{note}\n" + GOOD + GOOD[:-5] + '"x"\n')
    assert (reading.of("rating", "value"), reading.rejections) == ([5, 4, 5, 5], [])


def test_columns_by_place_skip_a_header_but_no_bad_row(load):
    columns = "rater,ratee,value,time"
    assert load("a,b,c,d,e\n" + GOOD, columns=columns).refused == []
    assert load("bo,shop,5,never,\n" + GOOD, columns=columns).refused == [(1, "malformed")]
    assert load("bo,5\n" + GOOD * 3, columns=columns).refused == [(1, "malformed")]


def test_single_spaces_keep_a_date_with_its_time(load):
    reading = load("ann shop 5 2024-03-01 10:00:00\n", columns="rater,ratee,value,time")
    assert reading.ratings == [("ann", "shop", 5, "2024-03-01T10:00:00Z")]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("rater=ratter", "did you mean 'rater'"),
        ("rator=rater", "did you mean 'rater'"),
        ("rater,rater,value,time", "twice"),
        ("rater,ratee,_,_,value,time", "lists 6 columns, but it has 5"),
        ("rater,ratee,value", "leaves out the time"),
    ],
)
def test_wrong_columns(load, columns, message):
    with pytest.raises(UsageError, match=message):
        load(HEADER + GOOD, columns=columns)


def test_two_columns_of_one_name_ask(load):
    with pytest.raises(UsageError, match="could each be the value"):
        load("rater,ratee,Rating (item),Rating (post),time\na,s,1,5,2024-03-01\n")


def test_damaged_files_raise_only_usage_errors(load):
    samples = [
        (HEADER.replace("note", "price") + GOOD + 'bo,"s",4/5,13/3/24 1:00 CET,"$1,2"\n').encode(),
        b'[{"rater":{"id":1},"ratee":"s","value":4.5,"time":1709373600},{"rater":"\\u00e9"}]',
        b'{"rater":1,"ratee":"s","value":4,"time":45365}\n' * 3,
        b"rater  ratee  value  time\nann    shop   5      1 May 2024\n",
    ]
    pieces = [*(bytes([b]) for b in b'\0\n\r\t ",;[]{}:-+e09\xff\\'), b"\\ud800", "²٣".encode()]
    chance, readable = random.Random(7), 0
    for _ in range(400):
        data = bytearray(chance.choice(samples))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data))
            data[at : at + chance.randint(0, 3)] = chance.choice(pieces)
        with suppress(UsageError):
            readable += bool(load(bytes(data)).events)
    assert readable > 50
