from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repstream import times

MARCH = 1_709_287_200 * times.SECOND


@pytest.mark.parametrize(
    "value",
    [
        "2024-03-01T10:00:00Z",
        "2024-03-01t10:00:00z",
        "2024-03-01 10:00",
        "2024-03-01T12:30:00+02:30",
        "20240301T100000Z",
        "1709287200",
        "1709287200000",
        1_709_287_200,
        1_709_287_200_000,
        1_709_287_200.0,
        datetime(2024, 3, 1, 10),
        datetime(2024, 3, 1, 10, tzinfo=UTC),
    ],
)
def test_ways_to_write_a_time(value):
    assert times.parse_time(value) == MARCH


def test_milliseconds_start_at_1e11():
    assert times.parse_time(10**11) == 10**8 * times.SECOND
    assert times.format_time(times.parse_time(10**11 - 1)).startswith("5138-")


@pytest.mark.parametrize(
    "value",
    [
        True,
        None,
        [],
        -1,
        1e18,
        10**400,
        float("nan"),
        "",
        "soon",
        "1969-12-31",
        "9" * 400,
        "2024-02-30",
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_no_time(value):
    with pytest.raises(ValueError, match=r"^must"):
        times.parse_time(value)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90d", 7_776_000),
        ("1.5h", 5400),
        ("2 weeks", 1_209_600),
        ("30", 30),
        ("250ms", 0.25),
        ("5m", 300),
    ],
)
def test_durations(text, seconds):
    assert times.parse_duration(text) == seconds * times.SECOND


@pytest.mark.parametrize("text", ["", "-1d", "1y", "d", "1e3s", "999999999999d"])
def test_what_is_no_duration(text):
    with pytest.raises(ValueError, match="such as 90d"):
        times.parse_duration(text)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, times.LAST_TIME_US - 1))
def test_what_is_written_reads_back(time_us):
    assert times.parse_time(times.format_time(time_us)) == time_us


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 100 * 365 * times.DAY))
def test_so_does_a_duration_of_up_to_a_century(duration_us):
    assert times.parse_duration(times.format_duration(duration_us)) == duration_us
