"""Cost is counted in rows read, never timed."""

import random

import numpy as np
import pytest

from repstream.config import make_settings
from repstream.engine.scoring import big_sellers, histories
from repstream.engine.structures.lookup import Lookup
from repstream.engine.structures.tables import Table
from repstream.replay import Replay
from tests.support.markets import FILE, NOW_US, action, deal, rating, records_of, time_of, trade
from tests.support.markets_live import Running
from tests.support.model import Model
from tests.support.model_checks import close_to

BIG_SELLER_ROWS, SIZE = 1024, 3072
STEP = big_sellers.SNAPSHOT_INTERVAL


@pytest.fixture(autouse=True)
def _sellers_are_big_sooner(monkeypatch):
    monkeypatch.setattr(big_sellers, "BIG_SELLER_ROWS", BIG_SELLER_ROWS)


def big_history():
    return [each for n in range(SIZE) for each in deal(n, f"u{n}", "S", 1 + n * n % 5, n / SIZE)]


@pytest.fixture
def market():
    running = Running().send(*big_history()).reach(1).send(*deal("first", "first", "S", 5, 1))
    running.records()
    return running


def work_of(market, *events):
    """The rows folded again by one flush of these events."""
    shard = market.shards[0]
    before = shard.big_sellers.refolded_rows
    market.send(*events).records()
    return shard.big_sellers.refolded_rows - before


def test_a_new_rater_of_a_big_seller_folds_nothing_again(market):
    for n in range(30):
        assert work_of(market, *deal(f"n{n}", f"n{n}", "S", 4, 1 + (n + 1) / 100)) == 0
    assert market.hidden("S", "raters") == [SIZE + 31]


def test_nor_does_one_who_returns(market):
    for n in range(9):
        assert work_of(market, *deal(f"n{n}", f"u{n}", "S", 1, 1 + (n + 1) / 100)) == 0
    assert market.hidden("S", "raters", "ratings") == [SIZE + 1, SIZE + 10]


def test_a_rating_out_of_order_or_ahead_of_its_trade_goes_back_one_snapshot(market):
    work_of(market, *deal("x", "x", "S", 4, 1.9))
    assert 0 < work_of(market, *deal("y", "y", "S", 4, 1.5)) <= STEP
    transaction, its_rating = deal("z", "z", "S", 4, 1.4)
    assert 0 < work_of(market, its_rating) + work_of(market, transaction) <= 3 * STEP
    assert market.hidden("S", "raters") == [SIZE + 4]


@pytest.mark.parametrize(
    "event",
    [
        rating("again", f"u{SIZE - 300}", "S", 2, 1.6, transaction=SIZE - 300),
        action("retraction", 1.5, rating=SIZE - 300),
        action("ban", 1.5, user=f"u{SIZE - 300}"),
        action("cancel", 1.5, transaction=SIZE - 300, buyer=f"u{SIZE - 300}", seller="S"),
    ],
    ids=lambda event: event["type"],
)
def test_a_change_to_an_old_rating_goes_back_only_as_far_as_that(market, event):
    before = market.hidden("S")
    assert 300 <= work_of(market, event) <= 300 + STEP
    assert market.hidden("S") != before
    assert work_of(market, {"type": "watermark", "time": time_of(2)}) <= 2 * (300 + STEP)


@pytest.mark.parametrize("hidden", ["guarded", "earned", "median", "weighted_rolling", "ata"])
def test_the_work_of_a_tick_does_not_grow_with_age(hidden, monkeypatch):
    events = [e for n in range(2 * SIZE) for e in deal(n, n * n % 701, "S", 1 + n % 5, n / 100)]
    replay, read = Replay(make_settings(hidden=hidden), now_us=NOW_US), []
    history_from = histories.history_from
    monkeypatch.setattr(
        histories, "history_from", lambda *given: read.append(len(given[3])) or history_from(*given)
    )
    replay.feed(records_of(FILE, events))
    replay.finish()
    assert replay.shard.big_sellers.refolded_rows == 0
    assert max(read, default=0) <= STEP


def test_a_big_sellers_live_scores_agree_with_the_model():
    market, rng = Running(require_transaction=False, window="2d"), random.Random(1)
    model = Model(market.settings)

    def flush(events):
        for event in events:
            model.add(FILE, 0, event)
        hidden = market.send(*events).hidden("S")
        del hidden["alerts"]  # tests/engine/alerts has its own model
        view = model.live_view()
        as_of = (
            view.counting("S")[-1].time // market.settings.tick_us + 1
        ) * market.settings.tick_us
        assert hidden == close_to(view.hidden("S", as_of))

    def ratings(name, count, day, raters):
        return [
            rating(f"{name}{n}", raters(n), "S", rng.randint(2, 10) / 2, day) for n in range(count)
        ]

    flush(ratings("a", BIG_SELLER_ROWS - 1, 0, "a{}".format))
    for step, day in enumerate([0.1, 0.2, 0.15, 1, 2.5, 2.6]):
        flush(ratings(f"n{step}.", 5, day, f"n{step}.{{}}".format))
        if step % 2:
            flush(ratings(f"r{step}.", 9, day, lambda n: f"a{n % 2}"))
    flush([action("retraction", 2.7, rating="n5.0")])


def test_moderation_reads_only_the_rows_it_concerns():
    events = [each for n in range(SIZE) for each in deal(n, f"u{n}", f"s{n // 3}", 5)]
    market = Running().send(*events).reach(1)
    lookups = [each for each in vars(market.shards[0].facts).values() if isinstance(each, Lookup)]

    def moderate(n):
        market.send(
            action("retraction", 1 + n, rating=n),
            action("ban", 1 + n, user=f"u{100 + n}"),
            action("link", 1 + n, user=f"u{200 + n}", principal=f"u{300 + n}"),
            action("erase", 1 + n, user=f"u{400 + n}"),
        ).reach(2 + n)
        return sum(lookup.rows_read for lookup in lookups)

    built = moderate(0)
    assert 0 < max(map(moderate, range(1, 11))) - built < SIZE
    assert sum(record["hidden"]["ratings"] for record in market.records().values()) == SIZE - 33


@pytest.mark.parametrize("direction", [1, -1])
def test_one_transaction_id_at_many_times_makes_a_shallow_tree(direction):
    market = Running().send(*(trade(0, "A", "S", 1 + direction * n / SIZE) for n in range(SIZE)))
    market.send(action("erase", 1 + direction / 2, user="A"), rating(0, "A", "S", 5, 2)).reach(3)
    assert market.hidden("S", "ratings", "trades") == [1, 1]
    facts = market.shards[0].facts
    level = np.flatnonzero(facts.trades.rows["owner"] >= 0)
    for _ in range(45):  # a list would be over a thousand deep
        below = facts.arrays.branches[level, :2].ravel()
        level = below[below > 0] - 1
    assert len(level) == 0


def test_one_rating_id_many_times_keeps_the_probes_short():
    market = Running(require_transaction=False)
    market.send(*(rating(0, n, "S", 5, 1 - n / SIZE) for n in range(SIZE))).reach(2)
    assert market.reasons() == ["id_reused"] * (SIZE - 1)
    free = np.flatnonzero(market.shards[0].facts.arrays.id_index == 0)
    assert np.diff(free).max() < SIZE / 10


def test_a_lookup_finds_what_a_scan_finds_as_its_table_grows():
    rng, table = np.random.default_rng(0), Table(np.int64)
    lookup = Lookup(table, lambda rows: rows)
    for size in (0, 1, 3, 40, 1, 900, 5):
        table.extend(rng.integers(-50, 50, size))
        keys = rng.integers(-60, 60, 9)
        assert lookup.rows(keys).tolist() == np.flatnonzero(np.isin(table.rows, keys)).tolist()
