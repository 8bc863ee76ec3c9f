import shlex

import pytest

from repstream.errors import UsageError

SHOPS = """\
buyer,seller,rating,date,Land
al,"Tea, Inc",5,01/02/2024,DE
bea,kiosk,4,02/02/2024,fr
cy,kiosk,3,13/02/2024,
"""


@pytest.mark.parametrize(
    ("where", "raters"),
    [
        (["land=de,FR"], ["al", "bea"]),
        (["Land!=DE"], ["bea", "cy"]),
        (["Land="], ["cy"]),
        (["Land!=", "seller=kiosk"], ["bea"]),
        (["seller=Tea, Inc"], ["al"]),
        (["value=4.0"], ["bea"]),
        (["5=ｆｒ."], ["bea"]),
    ],
)
def test_where(load, where, raters):
    reading = load(SHOPS, where=tuple(where))
    assert reading.ratings == [each for each in load(SHOPS).ratings if each[0] in raters]
    assert (reading.fates["filtered_out"], reading.warnings) == (3 - len(raters), [])


@pytest.mark.parametrize(
    ("where", "message"),
    [("Land", "takes COLUMN=A,B"), ("Lant=DE", "did you mean 'Land'"), ("Land=UK", "like 'DE'")],
)
def test_a_wrong_where(load, where, message):
    with pytest.raises(UsageError, match=message):
        load(SHOPS, where=(where,))


def test_a_value_that_no_row_has_is_warned_of(load):
    assert "no row has 'uk' in 'Land'" in load(SHOPS, where=("Land!=DE,UK",)).warnings[0]


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("Review Status", ["Published"], ["Rejected", "Pending"]),
        ("order_state", ["paid", "shipped", ""], ["canceled"]),
        ("comment_approved", ["1"], ["0", "trash"]),
        ("isDeleted", ["false"], ["true"]),
        ("curated", ["ok", "not-yet"], ["spam"]),
    ],
)
def test_rows_that_should_not_count_come_with_a_where_to_paste(load, column, good, bad):
    rows = [f"u{n},kiosk,5,2024-03-01,{status}" for n, status in enumerate(good + bad)]
    content = "\n".join([f"buyer,seller,rating,date,{column}", *rows])
    [warning] = load(content).warnings
    reading = load(content, where=(shlex.split(warning.partition("--where")[2])[0],))
    assert (reading.fates, reading.warnings) == (
        {"counted": len(good), "filtered_out": len(bad)},
        [],
    )


@pytest.mark.parametrize(
    ("column", "values"),
    [("room_type", "Private room,Flat"), ("seller_type", "private,firm"), ("status", "paid,sent")],
)
def test_a_harmless_column_gets_no_warning(load, column, values):
    rows = [f"u{n},kiosk,5,2024-03-01,{each}" for n, each in enumerate(values.split(","))]
    assert load("\n".join([f"buyer,seller,rating,date,{column}", *rows])).warnings == []


def test_date_serves_only_rows_without_a_time(load):
    content = "buyer,seller,rating,date\nal,s,5,\nbea,s,4,2024-03-01\ncy,s,3,soon\n"
    assert "--date" in load(content).rejections[0].message
    reading = load(content, date="2024-01-31")
    assert [time[:10] for time in reading.of("rating", "time")] == ["2024-01-31", "2024-03-01"]
    assert load(content, date="2024-01-31", columns="time=_").fates == {"counted": 3}


@pytest.mark.parametrize("date", ["today", "01/02/2024", "2024", ""])
def test_a_wrong_date(load, date):
    with pytest.raises(UsageError, match="--date takes"):
        load(SHOPS, date=date)


def test_a_review_that_starts_like_a_row_of_totals_counts(load):
    content = "text,stars\nTotal waste of money,1\nFine,4\nAverage,2.5\n"
    assert load(content, seller="s", date="2024-03-01").fates == {"counted": 2, "filtered_out": 1}
