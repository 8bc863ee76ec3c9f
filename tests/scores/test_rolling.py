import pytest

from repstream.config import make_settings
from tests.support.markets import rating, replayed, time_of


def window_of(votes, until_day=1, **settings):
    """`votes` are raters and values, a minute apart."""
    events = [rating(n, rater, "S", value, n / 1440) for n, (rater, value) in enumerate(votes)]
    chosen = make_settings(scale="0..9", require_transaction=False, **settings)
    hidden = next(replayed(chosen, events, until_us=time_of(until_day) * 10**6)[0].scores())[
        "hidden"
    ]
    return hidden["mean"], hidden["median"], hidden["raters"]


def with_counts(counts):
    return [(f"rater {at}", 5) for at, count in enumerate(counts) for _ in range(count)]


def test_only_a_raters_latest_rating_counts():
    assert window_of([("A", 9), ("A", 9), ("A", 3), ("B", 5)]) == (4, 4, 2)


def test_the_worked_mean_and_median():
    assert window_of(list(enumerate([4, 5, 6, 9, 9]))) == (6.6, 6, 5)


@pytest.mark.parametrize(
    ("counts", "settings", "kept"),
    [
        ([1, 1, 1, 1, 2, 2, 2, 3, 3, 20], {"frequency_floor": 0}, 9),
        ([1, 1, 1, 1, 2, 2, 2, 3, 20, 20], {"frequency_floor": 0}, 10),
        ([1] * 9 + [3], {"frequency_floor": 0}, 9),
        ([1] * 9 + [3], {}, 10),
        ([1] * 9 + [4], {}, 9),
        # In floating point, (1 - 0.7) * 10 is just over 3.
        (range(1, 11), {"frequency_floor": 0, "unfair_share": 0.7}, 3),
    ],
)
def test_the_frequency_filter(counts, settings, kept):
    assert window_of(with_counts(counts), **settings)[2] == kept


def test_the_window_includes_its_first_moment():
    assert window_of([("A", 9)], until_day=365) == (9, 9, 1)
    assert window_of([("A", 9)], until_day=366) == (None, None, 0)


def test_rounding_does_not_carry_the_mean_past_its_values():
    assert window_of([(rater, 0.1) for rater in "ABC"])[0] == 0.1
