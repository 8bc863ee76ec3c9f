import numpy as np
import pytest

from bench.review_figures import FARMS, farmed, real_ratings, rings_in
from repstream.insight.review import ring_search
from tests.support.system import data_file


def market(seed, size=30_000, giant=0.0):
    draws = np.random.default_rng(seed)
    popular = draws.lognormal(0, 1, 300)
    sellers = draws.choice(300, size, p=popular / popular.sum())
    sellers[draws.random(size) < giant] = 0
    raters = (draws.random(size) ** 2 * size / 5).astype(np.int64)  # some rate hundreds of times
    return [raters, sellers, draws.random(size) < 0.85, draws.integers(0, 365, size)]


def with_farm(columns, praises, days):
    """Accounts -1 to -20 each rate sellers 1 to 5. The arguments give a column for those 100."""
    farm = -np.tile(np.arange(1, 21), 5), np.repeat(np.arange(1, 6), 20), praises, days
    return [np.concatenate(pair) for pair in zip(columns, farm, strict=True)]


def named(columns):
    return [set(columns[0][rows].tolist()) for rows in ring_search.find_rings(*columns)]


@pytest.mark.parametrize("seed", range(3))
def test_a_farm_is_one_ring_and_an_honest_market_has_none(seed):
    honest, number = market(seed, giant=0.3), np.arange(100)
    assert named(honest) == []
    (ring,) = named(with_farm(honest, number < 60, 50 * (number // 20) + number % 10))
    assert ring == set(range(-20, 0))


def test_the_same_sellers_are_no_ring_over_many_years_or_if_too_few():
    draws = np.random.default_rng(1)
    assert named(with_farm(market(1), np.ones(100, np.bool_), draws.integers(0, 3650, 100))) == []
    few = [
        column[:-60] for column in with_farm(market(1), np.ones(100, np.bool_), np.zeros(100, int))
    ]
    assert named(few) == [], "two sellers are too few"


def test_pairs_counted_in_parts_give_the_same_rings(monkeypatch):
    columns = with_farm(market(1), np.ones(100, np.bool_), np.arange(100))
    whole = named(columns)
    monkeypatch.setattr(ring_search, "_PAIRS_AT_ONCE", 500)
    assert named(columns) == whole != []


def test_a_farm_laid_over_bitcoin_otc_is_found():
    ratings, settings = real_ratings(data_file("bitcoin-otc.csv"))
    added = list(farmed(ratings, FARMS["20 x 5, in 60 days, cover"], settings.scale, seed=7))
    assert {each["rater"] for each in added} in rings_in(ratings + added, settings)
