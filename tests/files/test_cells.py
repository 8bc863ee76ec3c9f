import time
from datetime import date

import pytest
from babel.dates import format_date

from repstream.errors import UsageError
from repstream.files.cells.numbers import price_readings


def table(column, cells):
    usual = {"rater": "a", "ratee": "s", "value": "5", "time": "2024-03-01", "price": ""}
    rows = ["\t".join({**usual, column: cell}.values()) for cell in cells]
    return "\n".join(["\t".join(usual), *rows])


@pytest.fixture
def times(load):
    return lambda *cells, **options: load(table("time", cells), **options).of("rating", "time")


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-14T15:30:00Z",
        "2024-03-14 21:00:00+05:30",
        "2024-03-14 16:30:00 +0100",
        "2024-03-14 16:30:00 +0100 CET",
        "2024-03-14 15:30:00 UTC",
        "2024-03-14 11:30:00 America/New_York",
        "2024/3/14 15:30",
        "14.03.2024 16:30 CET",
        "14.03.2024 15.30.00",
        "14/03/2024, 15:30:00",
        "3/14/2024 3:30 PM",
        "3/14/2024 3:30:00\u202fp.m.",
        "March 14th, 2024 at 8:30am PDT",
        "14-Mar-24 15:30",
        "14MAR2024:15:30:00",
        "14. März 2024 15:30",
        "14 de marzo de 2024 15:30",
        "2024年3月14日 15:30",
        "Thu, 14 Mar 2024 15:30:00 GMT",
        "Thu Mar 14 10:30:00 -0500 2024",
        "Thu Mar 14 2024 16:30:00 GMT+0100 (Central European Standard Time)",
        "20240314153000",
        "20240314T153000Z",
        "1710430200",
        "1710430200000",
        "1710430200000000",
        "1710430200000000000",
        "1.7104302e+009",
        "45365.645833",
        "45365,645833",
    ],
)
def test_spellings_of_one_moment(times, cell):
    assert times(cell) == ["2024-03-14T15:30:00Z"]


@pytest.mark.parametrize("cell", ["20240314", "45365", "03 14, 2024", "3/14/2024 12:00 AM"])
def test_spellings_of_one_midnight(times, cell):
    assert times(cell) == ["2024-03-14T00:00:00Z"]


@pytest.mark.parametrize(
    "cell",
    [
        "Reviewed: 14 March 2024",
        "Reviewed in the United States on March 14, 2024",
        "Rezension aus Deutschland vom 14. März 2024",
        "mar. 14 mars 2024",
        "Posted 14/03/2024",
        "14 March 2024 (edited)",
    ],
)
def test_a_date_among_words(times, cell):
    assert times(cell) == ["2024-03-14T00:00:00Z"]


@pytest.mark.parametrize(
    "cell", ["March 2024", "marzo de 2024", "Date of stay: Mar 2024", "2024-03", "3/2024", "Mar-24"]
)
def test_a_month_stands_for_its_first_day(load, cell):
    reading = load(table("time", [cell]))
    assert reading.of("rating", "time") == ["2024-03-01T00:00:00Z"]
    assert f"{cell!r} stands for its first day" in reading.warnings[0]


@pytest.mark.parametrize(
    "language", ["en", "de", "fr", "pt", "nl", "id", "tr", "pl", "hr", "ru", "ko", "sv", "hu", "fi"]
)
@pytest.mark.parametrize("length", ["medium", "long"])
def test_dates_in_other_languages(times, language, length):
    days = [date(2023, month, 17) for month in range(1, 13)]
    cells = [format_date(day, length, language) for day in days]
    assert times(*cells) == [f"{day}T00:00:00Z" for day in days]


def test_an_unreadable_cell_is_quoted(load):
    assert "'last week'" in load(table("time", ["2024-03-01", "last week"])).rejections[0].message
    assert "'so-so'" in load(table("value", ["5", "so-so"])).rejections[0].message


def test_the_last_row_can_settle_day_and_month(times):
    assert times(*["01/02/2024"] * 10_500, "13/02/2024")[0] == "2024-02-01T00:00:00Z"
    assert times("01/02/2024", "02/13/2024")[0] == "2024-01-02T00:00:00Z"


@pytest.mark.parametrize(
    "cells", [["01/02/2024"], ["13/01/2024", "01/13/2024"], ["24/3/18"], ["5/6/25", "5/1/25"]]
)
def test_unsettled_dates_ask(times, cells):
    with pytest.raises(UsageError, match="--date-order"):
        times(*cells)


def test_dates_that_read_alike_do_not_ask(times):
    assert times("02/02/2024") == ["2024-02-02T00:00:00Z"]


def test_a_given_order_is_never_swapped(load):
    reading = load(table("time", ["01/02/2024", "01/13/2024"]), date_order="dmy")
    assert reading.of("rating", "time") == ["2024-02-01T00:00:00Z"]
    assert reading.refused == [(3, "malformed")]


def test_a_time_without_a_zone(times, monkeypatch):
    cells = ("2024-01-01 12:00", "1 July 2024 12:00", "2024-07-01T12:00Z")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "America/New_York")
        time.tzset()
        here = times(*cells)
    time.tzset()
    assert [each[11:13] for each in here] == ["12", "12", "12"]
    assert [each[11:13] for each in times(*cells, timezone="Europe/Berlin")] == ["11", "10", "12"]


@pytest.mark.parametrize(("zone", "hour"), [("America/Chicago", "18"), ("Asia/Shanghai", "04")])
def test_an_abbreviation_for_several_zones_asks(times, zone, hour):
    with pytest.raises(UsageError, match=r"CST.*--timezone"):
        times("2024-01-05 12:00 CST")
    assert times("2024-01-05 12:00 CST", timezone=zone) == [f"2024-01-05T{hour}:00:00Z"]


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "soon",
        "2 days ago",
        "Qqq 3, 2024",
        "31/02/2024",
        "2024-03-14 25:00",
        "-5",
        "1e400",
        "9" * 30,
    ],
)
def test_what_is_no_time_is_rejected_once(load, cell):
    assert load(table("time", ["2024-03-01", cell])).refused == [(3, "malformed")]


@pytest.mark.parametrize(
    ("value", "cells"),
    [
        (4.5, ["4.5", "4,5", "4½", "4 1/2", "4.5e0", "★★★★½", "4.5 out of 5 stars", "4,5 von 5"]),
        (
            4,
            ["4 out of 5", "4/5", "4 stars", "Rated 4 out of 5", "★★★★☆", "⭐️⭐️⭐️⭐️", "FOUR", "４"],
        ),
        (
            4,
            ["Overall4", "Rating: 4", "Arvosana 4/5", "4 star rating", '"4.0 out of 5 stars\nOK"'],
        ),
        (5, ["👍", "👍🏽", "Thumbs up", "thumbs-up", "THUMBS_UP", "yes", "TRUE", "Positive."]),
        (1, ["👎", "thumbs down", "1 star", "one star", "+1", "Negative feedback"]),
    ],
)
def test_ratings(load, value, cells):
    assert load(table("value", cells)).of("rating", "value") == [value] * len(cells)


@pytest.mark.parametrize("cell", ["about 4", "NaN", "inf", "#DIV/0!", "4-5", "4/0x"])
def test_an_unreadable_rating_is_rejected_and_its_trade_counts(load, cell):
    reading = load(table("value", ["5", cell]))
    assert (reading.refused, len(reading.of("transaction", "id"))) == ([(3, "malformed")], 2)


def test_five_percent_off_the_scale_is_the_limit(load):
    assert load(table("value", ["5"] * 19 + ["6"])).refused == [(21, "out_of_scale")]
    with pytest.raises(UsageError, match=r"2 of 39 ratings.*--scale=1\.\.10"):
        load(table("value", ["5"] * 37 + ["6", "9"]))


@pytest.mark.parametrize(
    ("cells", "scale"),
    [(["0", "1"], "0..1"), (["-1", "1"], "-1..1"), (["4/10"], "1..10"), (["3", "250"], "3..250")],
)
def test_the_suggested_scale_works(load, cells, scale):
    with pytest.raises(UsageError) as caught:
        load(table("value", cells))
    assert str(caught.value).endswith(f"--scale={scale}")
    assert len(load(table("value", cells), scale=scale).ratings) == len(cells)


@pytest.mark.parametrize(
    ("cells", "scale", "likely"),
    [
        (["+1"], "1..5", "-1..1"),
        (["1"] * 3, "1..5", "-1..1"),
        (["0", "1", "1"], "0..5", "0..1"),
        (["1", "2", "3"] * 7, "1..5", "1..3"),
        (["5", "4", "5", "1", "3"], "1..10", "1..5"),
        (["10", "8", "0", "9", "9"], "0..100", "0..10"),
    ],
)
def test_a_scale_that_fits_better_is_named(load, cells, scale, likely):
    assert load(table("value", cells), scale=scale).warnings[0].endswith(f"--scale={likely}")
    assert load(table("value", cells), scale=likely).warnings == []


@pytest.mark.parametrize("cells", [["1", "2"], ["1 star"] * 5, ["negative"] * 5])
def test_poor_ratings_are_not_taken_for_another_scale(load, cells):
    assert load(table("value", cells)).warnings == []


@pytest.mark.parametrize("code", ["0", "-1", "99"])
def test_a_code_for_no_rating_is_offered_before_another_scale(load, code):
    content = table("value", ["5", "3", code, code + ",0e0"])
    with pytest.raises(UsageError, match=f"--unrated {code};.*--scale"):
        load(content)
    assert load(content, unrated=(code,)).of("rating", "value") == [5, 3]


def test_words_for_no_rating(load):
    content = table("value", ["5", "Not rated", "Not rated"])
    assert "--unrated 'Not rated'" in load(content).warnings[0]
    assert load(content, unrated=("not rated",)).rejections == []


def test_a_column_of_text_is_not_ratings(load):
    with pytest.raises(UsageError, match="holds no ratings"):
        load(table("value", ["Lovely mug", "Arrived late"]))


@pytest.mark.parametrize(
    ("cells", "prices"),
    [
        (["$1,234.50", "US $1,200", "12 USD", "1.5e2", "£.99"], [1234.5, 1200, 12, 150, 0.99]),
        (["1.234,50 €", "R$ 1.200", "1\u00a0234,5", "12,-"], [1234.5, 1200, 1234.5, 12]),
        (["CHF 1'234.50", "Rs. 1,23,456", "0.125"], [1234.5, 123456, 0.125]),
    ],
)
def test_prices(load, cells, prices):
    assert load(table("price", cells)).of("transaction", "price") == prices


def test_a_price_that_could_be_thousands_asks(load):
    content = table("price", ["1,200", "15"])
    with pytest.raises(UsageError, match="--decimal"):
        load(content)
    assert load(content, decimal="point").of("transaction", "price") == [1200, 15]
    assert load(content, decimal="comma").of("transaction", "price") == [1.2, 15]


@pytest.mark.parametrize("cell", ["free", "-5", "$-5", "(5.00)", "5k", "5-10", "5.00-"])
def test_an_unreadable_price_does_not_cost_the_rating(load, cell):
    reading = load(table("price", [cell]))
    assert (reading.of("transaction", "price"), len(reading.ratings)) == ([None], 1)
    assert repr(cell) in reading.warnings[0]


def test_ids_stay_text(load):
    ids = ["007", "7", "7.0", "7.10", "1e5", "NA", "null", "None", "true", "Total", "a b", "A b"]
    assert load(table("rater", ids)).of("rating", "rater") == ids


@pytest.mark.parametrize(("id", "cause"), [("1.23457E+11", "lost digits"), ("a\xa0b", "no-break")])
def test_ids_that_look_damaged_are_warned_of_once(load, id, cause):
    (warning,) = load(table("rater", [id, f"{id}1"])).warnings
    assert cause in warning


@pytest.mark.parametrize("cell", ["#DIV/0!", "#DIV/0", "Err:502"])
def test_a_spreadsheets_error_is_no_price(cell):
    assert price_readings(cell) == {}
