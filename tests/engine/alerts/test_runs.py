import random

import numpy as np
import pytest

from bench import warning_figures
from repstream.config import make_settings
from repstream.engine.alerts import signs
from repstream.engine.alerts.episodes import EpisodeTracker, signs_by_rating
from repstream.insight.explanation import explain
from tests.support.shops import action, hidden_of, replayed, sale, steady

FALL = ["sudden_fall"]
USUAL = [
    each
    for day in range(200)
    for each in sale(day, f"b{day}", 5 if (day + 8) % 16 else 1, day + 0.5)
]


def then(*values, rater="late{}"):
    sales = (sale(f"x{n}", rater.format(n), value, 200.5 + n) for n, value in enumerate(values))
    return [each for events in sales for each in events]


@pytest.mark.parametrize(
    ("added", "alerts"),
    [
        (then(1, 1), []),
        (then(1, 2, 1), FALL),
        (then(1, 3, 5, 1, 3), FALL),
        (then(1, 2, 1, 5, 5, 5), []),
        (then(1, 1, 1, rater="pest"), []),
        ([*then(1, 2, 1), action("link", 203, user="late0", principal="late1")], []),
        ([*then(1, 2, 1), action("ban", 203, user="late1")], []),
    ],
)
def test_three_unhappy_raters_in_a_row_are_a_fall_under_the_preset(added, alerts):
    assert hidden_of(replayed(USUAL + added, preset="earned"))["alerts"] == alerts
    assert hidden_of(replayed(USUAL + added, scores="earned"))["alerts"] == []


def test_a_run_reaches_previews_and_the_topic():
    replay = replayed(USUAL + then(1, 2, 1), preset="earned")
    for rater, alerts in (("b3", FALL), ("late1", [])):
        preview = explain(replay.ledger("shop"), without=[rater])["without"]
        assert preview["hidden"]["alerts"] == alerts
    replay = replayed(USUAL + then(1, 2, 1) + steady(5, 20, first=203), preset="earned")
    assert hidden_of(replay)["alerts"] == []
    tracker = EpisodeTracker(replay.shard, 0)
    tracker.start()
    assert [each.alert for each in tracker.look(open_ticks=True)] == FALL


def test_the_cheap_look_clears_no_seller_with_a_run():
    rng, events = random.Random(1), []
    for shop in range(150):
        for n in range(60):
            value = rng.choice([1, 3, 5, 5] if n > 48 else [5] * 15 + [1])
            events += sale(f"{shop}-{n}", f"u{rng.randrange(90)}", value, n * 0.7, f"s{shop}")
    events += [action("ban", 43, user=f"u{n}") for n in range(15)]
    events += [action("link", 43, user=f"u{n}", principal=f"u{n + 1}") for n in range(20, 30)]
    replay = replayed(events, preset="earned")
    report, shard, walked = replay.report(), replay.shard, []
    sellers = report.all_listed()
    for seller in sellers.tolist():
        raised = signs_by_rating(shard, seller)[1]
        walked.append(bool(raised[-1] & signs.FALL))
    assert ["sudden_fall" in each["alerts"] for each in report.hidden(sellers)] == walked
    assert 20 < sum(walked) < 130


def test_nine_scams_in_ten_are_told_in_a_week_and_few_honest_months():
    settings, log = make_settings(preset="earned"), warning_figures.daily_sellers(7, 600, 210)
    starts = dict.fromkeys(range(600), 203)
    assert np.mean(warning_figures.scams_told(log, starts, settings, 7)) >= 0.9
    assert warning_figures.months(log, settings)[:, 0].mean() <= 0.02
