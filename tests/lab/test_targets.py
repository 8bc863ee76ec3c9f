from functools import partial
from pathlib import Path

import pytest

from repstream.config import make_settings
from repstream.files import ReadOptions, sorted_records
from repstream.lab.evaluation.foresight import foresee
from repstream.lab.evaluation.study import FULL
from repstream.lab.evaluation.trials import Trials
from repstream.lab.market import Market
from repstream.lab.own_log import OwnLog
from repstream.lab.scenarios.casting import Script
from repstream.lab.simulation import Simulated

BITCOIN_OTC = Path(__file__).parents[3] / "shared" / "data" / "bitcoin-otc.csv"


@pytest.mark.skipif(not BITCOIN_OTC.exists(), reason="the Bitcoin OTC ratings are not here")
def test_both_scores_foretell_negative_ratings_on_bitcoin_otc(tmp_path):
    settings = make_settings(scale="-10..10")
    chunks = sorted_records([BITCOIN_OTC], settings, ReadOptions(columns="rater,ratee,value,time"))
    with (tmp_path / "spool").open("w+b") as spool:
        log = OwnLog(chunks, settings, spool).overlay(Script(), 1)
        found = foresee(log, settings, ["guarded", "earned"], FULL.cases)
    assert (found.sampled, found.condemned) == (False, 20)
    assert found.auc.min() >= 0.83
    assert found.highest_condemned.max() <= 0.3


def test_an_exit_scam_with_rising_sales_costs_a_fifth_within_35_days():
    settings, market = make_settings(), Market(seed=4, sellers=30, days=425, ratings=17_000)
    trials = Trials(partial(Simulated, market, scale=settings.scale), settings, ["guarded"], 8)
    [script] = trials.scripts(["exit-scam-rising"])
    assert trials.falls(script)["exit-scam-rising"][:, 35, 0].mean() <= -0.2
