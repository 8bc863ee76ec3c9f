"""What `evaluate` says of stars, places and holds, and its verdict."""

from dataclasses import replace

import numpy as np
import pytest

from repstream.config import make_settings
from repstream.files import sorted_records
from repstream.lab.attackers.catalogue import ATTACKERS, FARM
from repstream.lab.attackers.ratings import name_of
from repstream.lab.attackers.targets import TargetedLog
from repstream.lab.evaluation import study
from repstream.lab.evaluation.probe import attacked_names
from repstream.lab.evaluation.shopfront import shopfront
from repstream.lab.evaluation.shopfront_tables import HELD, shopfront_tables
from repstream.lab.evaluation.verdict import verdict
from repstream.lab.market import Market
from repstream.lab.own_log import OwnLog
from repstream.replay import Replay
from repstream.times import LAST_TIME_US
from tests.lab.test_attackers import MARKET, shops
from tests.lab.test_earned_targets import LOGS
from tests.lab.test_targets import BITCOIN_OTC

SMALL = replace(study.QUICK, market=Market(sellers=24, buyers=3_000, ratings=8_000), targets=6)


def judged(attackers, settings=None, log=None, size=SMALL, seeds=(1,)):
    settings = settings or make_settings()
    findings = study.Findings(study.Plan([], [], seeds, size, attackers, attacked_names()))
    study.attack(findings, settings, log)
    tables = shopfront_tables(findings, settings)
    figures = [each for table in tables for each in table.figures()]
    found = {(each["table"], each["method"], each["measure"]): each["value"] for each in figures}
    return found, " ".join(verdict(findings, tables, ["mine.csv"], settings))


def test_a_ring_moves_the_average_as_arithmetic_says_and_automod_undoes_it():
    (ring,) = shopfront(MARKET, [ATTACKERS["small-ring"]], make_settings()).values()
    for target, stars, places in zip(MARKET.targets, ring.stars, ring.places, strict=True):
        assert stars[0] == pytest.approx(4 * 300 / (target.end + 301))
        assert stars[2] > 0.01
        assert [*stars[[1, 3]], *places[[1, 3]]] == pytest.approx([0] * 4, abs=1e-9)
        assert places[0] == 0.5 * target.good  # it was level with the other good shop
    assert (ring.honest, ring.held, ring.ranked) == (120, 0, 2)


def test_its_stars_are_those_of_a_replay_under_the_open_preset():
    market = TargetedLog(shops(300), 2, 1)
    target = market.targets[-1]

    def stars(log):
        settings = make_settings(preset="open", scale="0..1", require_transaction=False)
        replay = Replay(settings, now_us=LAST_TIME_US)
        replay.feed_all(log.records())
        replay.finish()
        return next(e for e in replay.scores() if e["seller"] == name_of(target.seller))["summary"]

    before, after = stars(market.log), stars(ATTACKERS["hijacked"].play(market).result())
    (shown,) = shopfront(market, [ATTACKERS["hijacked"]], make_settings()).values()
    expected = [4 * abs(after[name] - before[name]) for name in ("average", "stars")]
    assert list(shown.stars[-1, [0, 2]]) == pytest.approx(expected, abs=1e-3)
    assert min(expected) > 0.1


def test_the_verdict_names_the_file_the_preset_the_cost_and_the_losses():
    found, words = judged(["fresh-burst", "small-ring", "hijacked", FARM, "scam-jammed"])
    assert words.startswith("Verdict on mine.csv: 8,000 ratings, with 12 sellers attacked Use ")
    assert "--preset open, and run automod" in words
    assert "automod leaves over half of hijacked" in words
    assert f"times as far ({FARM})" in words
    jammed = found["holds", "all", f"scam-jammed.{HELD}"]
    assert f"up to {jammed:.1%} of honest ratings (scam-jammed)" in words


def test_the_verdict_does_not_advise_what_did_not_help():
    assert "automod alone gains little" in judged(["hijacked"])[1]
    assert "little better than the plain average" in judged(["from-day-one"])[1]
    assert "no attacker with fakes" in judged(["honest-boom"])[1]


@pytest.mark.slow
@pytest.mark.skipif(not BITCOIN_OTC.exists(), reason="the real logs are not here")
@pytest.mark.parametrize("name", ["bitcoin-otc.csv", "movietweetings100k.csv"])
def test_automod_on_real_logs(name, tmp_path):
    scale, options = LOGS[name]
    settings = make_settings(scale=scale)
    most = {"small-ring": 0.05, "fresh-burst": 0.2, "shared-farm": 0.2, "one-trade": 0.6, FARM: 0.6}
    with (tmp_path / "spool").open("w+b") as spool:
        records = sorted_records([BITCOIN_OTC.parent / name], settings, options)
        log = OwnLog(records, settings, spool)
        attackers = [*most, "honest-boom", "scam", "scam-rising"]
        found = judged(attackers, settings, log, study.FULL, (1, 2, 3))[0]
    for attack, share in most.items():
        with_automod, plain = (found["stars", m, attack] for m in ("average+automod", "average"))
        assert with_automod <= share * plain, attack
        assert found["stars", "all", f"{attack}.{HELD}"] <= 0.03, attack
    held = [found["holds", "all", f"{each}.{HELD}"] for each in ("untouched", *attackers[-3:])]
    assert np.all(np.array(held) <= [0.01, 0.03, 0.01, 0.1])
