import numpy as np
import pytest

from repstream.config import make_settings
from repstream.engine import keys
from repstream.scores import public
from tests.support.markets import deal, replayed, time_of

SHARES = (np.arange(1000) + 0.5) / 1000


def draws(low_bits):
    """Evenly spread draws whose low bits are this share of their range."""
    return (np.floor(SHARES * 2**26) + low_bits) / 2**26


@pytest.mark.parametrize(
    ("rule", "path"),
    [
        (public.ACCUMULATION, [1, 0.5, 1.166667]),
        (public.MEAN, [1, 0.666667, 0.769231]),
        (public.ITERATIVE, [0.228478, 0.196803, 0.337230]),
    ],
)
def test_hipers_worked_paths(rule, path):
    score, pace_sum, found = 0.0, 0.0, []
    for hidden, draw, pace in [(0.8, 0.5, 1 / 1), (0.8, 0.9, 1 / 2), (0.4, 0.4, 2 / 3)]:
        score = public.hiper(rule, score, pace_sum, hidden, pace, 0.3, draw)
        pace_sum += pace
        found.append(score)
    assert found == pytest.approx(path, abs=5e-7)


@pytest.mark.parametrize(
    ("weight", "rate"), [(0.7, 0.05), (12.0, 0.05), (15.0, 0.0625), (36.0, 0.15), (999.0, 0.5)]
)
@pytest.mark.parametrize("hidden", [0.0, 0.37, 1.0])
def test_a_step_moves_toward_the_hidden_score_on_average(hidden, weight, rate):
    means = []
    for low_bits in (0.125, 0.375, 0.625, 0.875):
        moved = [public.step(0.9, hidden, weight, u) for u in draws(low_bits)]
        assert len(set(moved)) <= 2
        means.append(np.mean(moved))
    assert np.mean(means) == pytest.approx(0.9 + rate * (hidden - 0.9), abs=1e-4)


@pytest.mark.parametrize(
    ("weight", "coarse_rate", "finer"),
    [
        (12.0, 0.05, 0),
        (15.0, 0.05, 0.25),
        (23.9, 0.05, 0.99),
        (24.1, 0.1, 0.004),
        (84.0, 0.2, 0.75),
    ],
)
def test_the_grid_is_drawn_at_random(weight, coarse_rate, finer):
    key = keys.Secret("seed").draw_key
    rates = np.array(
        [public.step(0.0, 1.0, weight, keys.draw(key, 7, tick)) for tick in range(4000)]
    )
    assert set(rates) <= {coarse_rate, 2 * coarse_rate}
    assert np.mean(rates > coarse_rate) == pytest.approx(finer, abs=0.025)


def test_a_step_stays_in_range_at_the_smallest_draw():
    assert public.step(1.0, 1.0, 1000.0, 2.0**-53) == 1.0


def test_counts_are_rounded_down():
    counts = [0, 1, 2, 4, 5, 9, 10, 19, 20, 49, 50, 99, 100, 1_999_999]
    rounded = [0, 1, 2, 2, 5, 5, 10, 10, 20, 20, 50, 50, 100, 1_000_000]
    assert list(map(public.ratings_at_least, counts)) == rounded


@pytest.mark.parametrize("shared", [True, False])
def test_twin_sellers_share_a_path_only_under_a_shared_draw(shared):
    events = [*deal("a", "A", "S", 1), *deal("b", "B", "T", 1)]
    replay, _ = replayed(make_settings(shared_draw=shared), events, until_us=time_of(60) * 10**6)
    first, second = (record["public"]["score"] for record in replay.scores())
    assert (first == second) == shared
