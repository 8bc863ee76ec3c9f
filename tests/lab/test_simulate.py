import hashlib
import json
from collections import Counter

import numpy as np
import pytest

from repstream.cli.main import main
from repstream.lab import market as market_module
from repstream.lab.market import Market
from repstream.lab.scenarios.casting import SCENARIOS
from repstream.lab.simulation import simulate
from repstream.replay import Replay
from repstream.settings import Settings
from repstream.times import LAST_TIME_US

SMALL = ["--sellers", "10", "--buyers", "100", "--ratings", "500"]


def run(capsys, *flags):
    status = main(["simulate", *flags])
    return status, *capsys.readouterr()


def test_a_seed_gives_the_same_bytes_for_ever(capsys):
    status, out, _ = run(capsys, *SMALL, "--attack", "burst")
    assert (status, hashlib.sha256(out.encode()).hexdigest()[:16]) == (0, "ceeed8ed182317c5")
    assert run(capsys, *SMALL, "--attack", "burst", "--seed", "2")[1] != out


@pytest.mark.parametrize("days", [1, 365])
def test_every_scenario_at_once_is_in_time_order_and_all_of_it_counts(monkeypatch, days):
    monkeypatch.setattr(market_module, "_BLOCK_RATINGS", 40)
    simulation = simulate(Market(ratings=3000, days=days), list(SCENARIOS), targets=1)
    events = list(simulation.events())
    order = [(event["time"], event["type"] == "rating") for event in events]
    assert order == sorted(order)
    assert len({event["id"] for event in events}) == len(events) == 2 * simulation.ratings
    rejections = []
    replay = Replay(Settings(), now_us=LAST_TIME_US, on_rejection=rejections.append)
    for records in simulation.records():
        replay.feed(records)
    replay.finish()
    assert rejections == []
    assert sum(each["hidden"]["ratings"] for each in replay.scores()) == simulation.ratings


def test_a_huge_marketplace_starts_without_being_made_whole():
    first = next(simulate(Market(ratings=10**9)).lines())
    assert 0 < len(first) <= 2 * 2 * market_module._BLOCK_RATINGS


def test_ratings_follow_quality_and_popularity_is_skewed():
    simulation = simulate(Market(sellers=20))
    ratings = list(simulation.events(transactions=False))
    counts = Counter(each["ratee"] for each in ratings)
    pleased = Counter(each["ratee"] for each in ratings if each["value"] > 3)
    for record in simulation.truth():
        name, quality = record["seller"], record["quality"]
        error = np.sqrt(quality * (1 - quality) / counts[name])
        assert abs(pleased[name] / counts[name] - quality) < 4 * error
    assert (len(ratings), max(counts.values()) > 5 * min(counts.values())) == (20_000, True)


def test_the_truth_and_standard_error_name_the_attacked(capsys, tmp_path):
    out, truth = tmp_path / "out", tmp_path / "truth"
    flags = ["--attack", "burst", "--aim", "stuffing", "--targets", "2", "--scale=-1..1"]
    files = ["--no-transactions", "--out", str(out), "--truth", str(truth)]
    status, printed, err = run(capsys, *SMALL, *flags, *files)
    events = {each["id"]: each for each in map(json.loads, out.read_text().splitlines())}
    attacked = [each for each in map(json.loads, truth.read_text().splitlines()) if each["attack"]]
    assert (status, printed, len(attacked)) == (0, "", 2)
    assert {each["value"] for each in events.values()} == {-1, -0.5, 0, 0.5, 1}
    assert len(events) == 500 + sum(len(each["fake_ratings"]) for each in attacked)
    for record in attacked:
        assert record["seller"] in err
        fakes = [events[name] for name in record["fake_ratings"]]
        assert {(each["ratee"], each["value"]) for each in fakes} == {(record["seller"], 1)}


def test_the_least_marketplace(capsys):
    sizes = [
        word for name in ("sellers", "buyers", "ratings", "days") for word in (f"--{name}", "1")
    ]
    status, out, _ = run(capsys, *sizes, "--attack", "farm")
    assert (status, out.count("\n")) == (0, 2 * (1 + 5 + 5))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--attack", "brust"], "did you mean 'burst'"),
        (["--ratings", "0"], "ratings must be from 1"),
        (["--sellers", str(10**12)], "sellers must be from 1"),
        (["--seed", "-1"], "seed must be from 0"),
        (["--targets", "0"], "targets must be"),
        (["--start", "9999-12-01"], "before the year 10000"),
        (["--sellers", "1", "--attack", "fresh-identity"], "needs a poor seller"),
        (["--out", "missing/out"], "cannot write missing/out"),
        (["--out", "same", "--truth", "same"], "would overwrite same"),
        (["log", "--out", "./log"], "would overwrite log"),
        (["log", "--days", "3"], "cannot go with a FILE"),
    ],
)
def test_refuses_in_one_line(capsys, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    status, out, err = run(capsys, *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
