from collections import Counter

import pytest

from repstream.engine.queries.report import Report
from tests.support.markets import Market
from tests.support.simulation import World, check_faults, records_in
from tests.support.simulation_runs import run_seeds


@pytest.mark.parametrize("first", [0, 100])
def test_no_fault_changes_a_byte(first):
    worlds = run_seeds("faults", range(first, first + 100))
    faults = sum((world.faults for world in worlds), Counter())
    assert min(faults[name] for name in ("recoveries", "mid-checkpoint")) > 50


@pytest.mark.parametrize("seed", range(12))
def test_nor_when_optional_methods_read_prices_and_trades(seed):
    check_faults(seed, hidden=["weighted", "quality", "ata"][seed % 3], scores="rated_share")


def test_an_added_partition_loses_nothing_and_holds_nothing_up():
    list(run_seeds("added", range(25)))


@pytest.mark.parametrize("seed", range(25))
def test_publishing_a_log_again_changes_nothing(seed):
    market = Market(seed)
    log = market.finished(market.log())
    world = World(market.settings, log, market.rng)

    def outcome():
        shards = world.run()
        reports = [Report(shard) for shard in shards]
        news = max(shards[0].closed, *(report.last_news_tick() for report in reports))
        return records_in(shards), news, sum(report.waiting() for report in reports)

    first = outcome()
    for events in log.values():
        events *= 2
    assert outcome() == first
