"""Whatever happens to the tables or the bridge, the scores are those of the tables."""

import os
import random

import pytest

from repstream.config import make_settings
from tests.bridge.simulation import Simulation
from tests.support.events import DAY
from tests.support.markets import replayed
from tests.support.registry import Registry
from tests.support.tables import STYLES, Shop, comparable

SEEDS = range(int(os.environ.get("BRIDGE_SEEDS", 2 * len(STYLES))))


@pytest.fixture(scope="module")
def registry():
    with Registry() as made:
        yield made


def scored(events, settings, shop):
    replay, rejections = replayed(settings, events, until_us=(shop.now + 2 * DAY) * 10**6)
    assert {each.reason for each in rejections} <= {"no_transaction", "wrong_parties"}
    return comparable(replay.scores())


@pytest.mark.parametrize("seed", SEEDS)
def test_scores_follow_the_tables_through_changes_kills_and_snapshots(seed, registry):
    shop, chance = Shop(seed, registry), random.Random(seed)
    settings = make_settings(summary="live", reused_id=chance.choice(["reject", "revise"]))
    bridge = Simulation(shop.plan, settings, chance)
    for _ in range(8):
        chance.choice([lambda: shop.act(25)] * 3 + [shop.snapshot, shop.repeat])()
        bridge.catch_up_with(shop)
        mishaps = [lambda: bridge.round(killed=True), bridge.restart, bridge.reread]
        chance.choice([bridge.round] * 3 + mishaps)()
    bridge.round()
    chance.shuffle(bridge.sent)
    assert scored(bridge.sent, settings, shop) == scored(shop.events(), settings, shop)
    assert all("`stars`" in each or "the value 0" in each for each in bridge.rejected)
