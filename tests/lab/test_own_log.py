import json

import pytest

from repstream.cli.main import main
from repstream.files import sorting
from repstream.lab.market import Market
from repstream.lab.scenarios.casting import SCENARIOS
from repstream.lab.simulation import simulate

ODD = '"\\\n\u2028<é'


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command on these lines. Gives its status, output lines and standard error."""
    monkeypatch.setattr(sorting, "CHUNK_EVENTS", 500)

    def run(command, lines, *flags):
        (tmp_path / "log").write_text("\n".join(lines) + "\n")
        status = main([command, str(tmp_path / "log"), *flags])
        out, err = capsys.readouterr()
        return status, out.split("\n")[:-1], err

    return run


@pytest.fixture(scope="module")
def log():
    events = list(simulate(Market(sellers=40, buyers=300, ratings=2000)).events())
    for event in events:
        event["note"] = 2**70 + 1
        for party in {"buyer", "seller", "rater", "ratee", "domain"} & set(event):
            event[party] += ODD
    events.append({"type": "ban", "id": "b", "user": "nobody", "time": "2024-06-01T00:00:00Z"})
    return list(map(json.dumps, reversed(events)))


def test_fakes_are_added_in_time_order_and_the_log_keeps_its_bytes(run, log):
    status, lines, err = run("simulate", log, "--attack", "farm")
    times = [json.loads(line)["time"][:19] for line in lines]
    assert (status, times == sorted(times), set(log) < set(lines)) == (0, True, True)
    added = [json.loads(line) for line in set(lines) - set(log)]
    assert all(each["id"].startswith("sim1-") for each in added)
    assert all(each["domain"].endswith(ODD) for each in added if each["type"] == "transaction")
    assert "\u2028" not in err
    again = run("simulate", lines, "--attack", "farm")[1]
    assert len({json.loads(line)["id"] for line in again}) == len(again) > len(lines)


def test_every_scenario_gives_a_log_of_which_all_counts(run, log):
    status, lines, _ = run("simulate", log, "--attack", ",".join(SCENARIOS), "--targets", "1")
    ratings = [each for each in map(json.loads, lines) if each["type"] == "rating"]
    assert (status, sum(each.get("note") == 2**70 + 1 for each in ratings)) == (0, 2000)
    status, scores, _ = run("replay", lines, "--strict", "--format", "jsonl")
    assert (status, sum(json.loads(each)["hidden"]["ratings"] for each in scores)) == (
        0,
        len(ratings),
    )


def test_a_table_on_its_own_scale_with_a_bad_row(run):
    rows = [f"u{day},shop,10,2024-01-{day:02d}" for day in range(1, 29)]
    table = ["buyer,seller,rating,time", *rows, "shop,shop,10,2024-01-05"]
    flags = ["--scale=-10..10", "--attack", "burst", "--no-transactions", "--strict"]
    status, lines, err = run("simulate", table, *flags)
    assert (status, [json.loads(line)["value"] for line in lines].count(-10)) == (
        1,
        len(lines) - 28,
    )
    assert len(lines) > 28
    assert "bad-mouthing: shop" in err
    assert "self_rating: 1" in err


def test_a_log_of_one_rating_and_of_none(run):
    rating = '{"type":"rating","id":1,"transaction":1,"rater":1,"ratee":2,"value":5,"time":0}'
    status, lines, _ = run("simulate", [rating], "--attack", "informed")
    assert (status, {json.loads(line)["time"] for line in lines}) == (
        0,
        {0, "1970-01-01T00:00:00Z"},
    )
    status, _, err = run("simulate", ['{"type":"watermark","time":0}'])
    assert (status, err) == (2, "repstream: the log has no rating to work on\n")
