import json
from dataclasses import replace

import numpy as np
import pytest

from repstream.config import make_settings
from repstream.engine.keys import Secret
from repstream.events.records import Records, Source
from repstream.lab.attackers.ratings import end_us_of, name_of
from repstream.lab.evaluation import follow_secrecy, secrecy
from repstream.lab.evaluation.foresight import cases_of, scores_before
from repstream.lab.evaluation.probe import PLAIN_MEAN, Probe, method_names
from repstream.lab.evaluation.statistics import auc, rank_correlation
from repstream.lab.lines import Wording
from repstream.lab.market import Market
from repstream.lab.simulation import simulate
from repstream.lab.trades import random_for
from repstream.replay import FALLBACK_SECRET, Replay
from repstream.scores import public
from repstream.scores.registry import methods
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US

MARKET = Market(sellers=4, buyers=60, ratings=400, days=40)


def records_of(events):
    return [Records(Source("test"), [json.dumps(e).encode() for e in events], range(len(events)))]


def replayed(records, settings, until_us):
    replay = Replay(settings, now_us=LAST_TIME_US, until_us=until_us)
    for each in records:
        replay.feed(each)
    replay.finish()
    return {record["seller"]: record for record in replay.scores()}


def test_auc_is_the_share_of_pairs_in_the_right_order():
    random = np.random.RandomState(1)
    scores, negative = random.randint(5, size=60) / 4, random.rand(60) < 0.3
    pairs = np.sign(scores[~negative][:, None] - scores[negative])
    assert auc(scores, negative) == pytest.approx((pairs.mean() + 1) / 2)
    assert auc(np.array([0.1, np.nan, 0.9]), np.array([True, False, False])) == 1
    assert np.isnan(auc(scores, negative & False))


def test_rank_correlation():
    truth = np.arange(5.0)
    assert rank_correlation(np.array([1, 0, 3, 2, 99.0]), truth) == pytest.approx(1 - 6 * 4 / 120)
    assert rank_correlation(np.array([0, 0, 1, 1, np.nan]), truth) == pytest.approx(0.8**0.5)
    assert np.isnan(rank_correlation(np.ones(5), truth))


def test_all_methods_with_a_place_on_the_unit_range_are_compared():
    assert {name for name, each in methods().items() if each.to_unit} < set(method_names())
    assert method_names(["ata"]) == ["earned", "guarded", PLAIN_MEAN, "ata"]


def test_no_method_sees_the_future():
    """With everything fed, a closed tick reads as it does in a replay that stops there."""
    events = list(simulate(MARKET, ["ring", "exit-scam"], targets=1).events())
    busy = [each for each in events if each["type"] == "rating"][:20]
    later = {"time": "2024-02-05T00:00:00Z"}
    events += [{"type": "retraction", "id": e["id"], "rating": e["id"]} | later for e in busy[:10]]
    events += [{"type": "ban", "id": e["id"], "user": e["rater"]} | later for e in busy[10:]]
    records, names, until_us = records_of(events), method_names(), MARKET.start_us + 25 * DAY
    probe = Probe(records, Settings(), names)
    probe.close_until(until_us)
    rows, sellers = probe.rated()
    assert len(sellers) == 4
    for name, scores in zip(names, probe.scores(rows).T, strict=True):
        settings = Settings(hidden="normalised" if name == PLAIN_MEAN else name)
        expected = replayed(records, settings, until_us)
        assert scores.tolist() == [expected[each]["hidden"]["score"] for each in sellers], name


def test_a_rating_is_foretold_from_earlier_ticks_alone():
    rows = [("a", 1, 5), ("a", 1, 3), ("a", 2, 1), ("a", 2, 5), ("b", 2, 1), ("a", 4, 3)]
    rows += [("c", 7, 2)] * 5
    events = [
        {
            "type": "rating",
            "id": f"{n:02}",
            "rater": n,
            "ratee": who,
            "value": value,
            "time": day * 86400,
        }
        for n, (who, day, value) in enumerate(rows)
    ]
    whole, stepped = (
        Probe(records_of(events), Settings(require_transaction=False), [PLAIN_MEAN]) for _ in "12"
    )
    whole.close_until(9 * DAY)
    cases, condemned = cases_of(whole)
    assert cases.negative.tolist() == [True, False, False]
    assert scores_before(stepped, cases, np.arange(3)).tolist() == [[0.75], [0.75], [0.625]]
    assert condemned.tolist() == whole.sellers(["c"]).tolist()


@pytest.mark.parametrize("rule", secrecy.RULES)
def test_the_guess_is_made_against_the_engines_own_public_score(rule):
    settings = Settings(public=rule, require_transaction=False)
    trades = secrecy._twins(random_for(1, "test"), 0.3)
    path = secrecy.twin_paths(settings, trades)[3].copy()
    lines = Wording(settings.scale, ()).lines(trades, transactions=False)[1]
    records = [Records(Source("test"), lines, range(len(lines)))]
    expected = replayed(records, settings, (len(path) + 1) * DAY)["seller-4"]["public"]["score"]
    secret, number = Secret(FALLBACK_SECRET), public.RULES[rule]
    terms = number, float(public.starting_score(number, 0.0)), settings.public_alpha
    seen = secrecy.public_path(terms, path, secret.draw_key, secret.keys_of(["seller-4"])[0])
    assert seen[-1] == expected


def test_the_guess_under_follow_is_made_against_the_engines_own_score_and_stars():
    settings = make_settings(preset="earned", require_transaction="false", scale="0..1")
    log, secret = follow_secrecy.twins(random_for(1, "test"), 0.3), Secret(FALLBACK_SECRET)
    paths = follow_secrecy.twin_paths(settings, [log])[0]
    shown = replayed(log.records(), settings, end_us_of(secrecy.DAYS))
    for twin, path in enumerate(paths):
        key, first_tick = secret.keys_of([name_of(twin)])[0], end_us_of(0) // DAY
        seen = follow_secrecy.public_path(path.copy(), secret.draw_key, key, first_tick)
        public = shown[name_of(twin)]["public"]
        assert seen[-1, :2].tolist() == [public["score"], public["stars"]]


def test_the_guess_is_certain_without_noise_and_chance_without_news():
    found = secrecy.secrecy(replace(Settings(), public_alpha=0.0), 1.0, 1, 1, 10)
    by_rule = {each.rule: (each.gap, each.guess_who, each.guess_when) for each in found}
    assert by_rule["exact"] == (0, 1, 1)
    assert by_rule["iterative"][1:] == pytest.approx((1 / 14, 1 / 14))
    assert 1 / 14 < by_rule["step"][1] < 0.5
