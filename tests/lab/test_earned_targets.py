"""What `--preset earned` promises, measured through the engine."""

import random
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bench import warning_figures
from repstream.config import make_settings
from repstream.files import ReadOptions, sorted_records
from repstream.lab.evaluation import study
from repstream.lab.evaluation.attack_tables import attack_tables
from repstream.lab.evaluation.counted import Counted
from repstream.lab.evaluation.follow_secrecy import follow_secrecy
from repstream.lab.evaluation.probe import attacked_names
from repstream.lab.evaluation.trials import Trials
from repstream.lab.own_log import OwnLog
from repstream.lab.scenarios.casting import Script
from repstream.lab.simulation import Simulated
from tests.lab.test_targets import BITCOIN_OTC
from tests.support.shops import action, replayed, rush, sale, steady

SHOPS = [f"s{n}" for n in range(40)]  # each has draws of its own
LOGS = {
    "bitcoin-otc.csv": ("-10..10", ReadOptions(columns="rater,ratee,value,time")),
    "ciaodvd-ratings.txt": (
        "1..5",
        ReadOptions(columns="rater,ratee,_,_,value,time", separate_ids=True),
    ),
    "movietweetings100k.csv": ("0..10", ReadOptions(separate_ids=True)),
    "olist-sample.csv": ("1..5", ReadOptions()),
    "yelpchi.csv": ("1..5", ReadOptions(separate_ids=True, extra_column="fake")),
}


def records(events, **options):
    return {each["seller"]: each for each in replayed(events, preset="earned", **options).scores()}


def test_thirty_complaints_on_a_first_day_show_at_the_first_close():
    found = records([each for shop in SHOPS for each in rush(1, 30, 0, shop, f"{shop}-")])
    assert max(found[shop]["public"]["score"] for shop in SHOPS) < 0.3


def test_the_public_score_keeps_up_with_ten_ratings_or_their_removal():
    events, bans = [], []
    for number, shop in enumerate(SHOPS):
        events += steady(5, 4 + number % 5, shop)
        for n in range(10):  # at once, or over 10 or 20 days
            events += sale(f"{shop}-x{n}", f"{shop}-x{n}", 1, 29.5 - n * (number % 3), shop)
            bans.append(action("ban", 34.5, user=f"{shop}-x{n}"))
    before, after, undone = (records(events + bans, until_day=day) for day in (10, 32, 37))
    for earlier, later in ((before, after), (after, undone)):
        for shop in SHOPS:
            hidden = later[shop]["hidden"]["score"]
            assert abs(hidden - earlier[shop]["hidden"]["score"]) >= 0.3
            assert abs(later[shop]["public"]["score"] - hidden) <= 0.1


def bad_mouthed(shop, rng, open_days, bot_days, trades):
    """A shop with a rating every other day, and 120 bots with up to so many trades behind them."""
    events = [
        each
        for day in open_days[::2]
        for each in sale(f"{shop}-{day}", f"{shop}-{day}", 5 if day % 30 else 1, day, shop)
    ]
    for n in range(120):
        bot = f"{shop}-bot{n}"
        for k in range(rng.randint(0, trades)):
            events += sale(f"{bot}-{k}", bot, 5, 0, f"front{k}")
        events += sale(bot, bot, 1, bot_days[n * len(bot_days) // 120], shop)
    return events


@pytest.mark.parametrize("trades", [0, 7])
def test_a_ban_of_some_bots_never_costs_their_victim_half_a_hundredth(trades):
    year = range(1, 200)
    layouts = [(year, [199]), (year, range(197, 200)), (year, range(140, 200))]
    layouts += [(year, [60, 199]), (year, [150, 151]), (range(1, 170), range(180, 200))]
    layouts += [(range(170, 200), range(170, 200))]
    subsets = [range(k) for k in (0, 1, 30, 60, 110)] + [range(90, 120), range(0, 120, 2)]
    events = []
    for place, layout in enumerate(layouts):
        for choice, banned in enumerate(subsets):
            shop = f"s{place}-{choice}"
            events += bad_mouthed(shop, random.Random(place), *layout, trades)
            events += [action("ban", 201, user=f"{shop}-bot{n}") for n in banned]
    found = records(events)
    for place in range(len(layouts)):
        scores = [found[f"s{place}-{n}"]["hidden"]["score"] for n in range(len(subsets))]
        assert min(scores) >= scores[0] - 0.005, place
        assert max(scores) > scores[0]


def test_a_sparse_seller_seldom_picks_out_a_complaint():
    found = follow_secrecy(make_settings(), 0.2, 4, 40, 5)
    assert 1 / 14 < found.guess_who <= 0.16
    assert 1 / 14 < found.guess_when <= 0.16


@pytest.mark.slow
def test_the_ranking_of_simulated_sellers():
    settings, found = make_settings(), []
    for seed in (4, 5, 6):
        ground = partial(Simulated, replace(study.FULL.market, seed=seed), scale=settings.scale)
        found.append(Trials(ground, settings, ["earned"], 16).ranking(None))
    assert np.mean(found) >= 0.96


@pytest.mark.slow
@pytest.mark.skipif(not BITCOIN_OTC.exists(), reason="the real logs are not here")
@pytest.mark.parametrize("name", LOGS)
def test_on_real_logs(name, tmp_path):
    scale, options = LOGS[name]
    settings = make_settings(preset="earned", scale=scale)
    attackers, methods = ["budget", "one-trade"], attacked_names()
    plan = study.Plan([], [], range(1, 4), study.FULL, attackers, methods, options.extra_column)
    findings = study.Findings(plan)
    with (tmp_path / "spool").open("w+b") as spool:
        log = OwnLog(
            sorted_records([BITCOIN_OTC.parent / name], settings, options), settings, spool
        )
        study.attack(findings, settings, log)
        ratings = Counted(log.overlay(Script(), 1), settings).ratings
    figures = [each for table in attack_tables(findings) for each in table.figures()]
    found = {(each["method"], each["measure"]): each["value"] for each in figures}
    share = 0.5 if name == BITCOIN_OTC.name else 1.0
    assert found["earned", "worst-shift"] <= share * found["plain_share", "worst-shift"]
    assert found["earned", "one-trade"] <= found["plain_share", "one-trade"]
    if plan.labels:
        assert found["earned", "weight-share"] <= 0.1
    assert warning_figures.months(ratings, settings)[:, 0].mean() <= 0.02
