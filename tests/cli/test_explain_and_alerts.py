import orjson
import pytest

from repstream.cli.main import main
from tests.support.shops import dokan, rush, sale, steady


@pytest.fixture
def run(tmp_path, capsys):
    path = tmp_path / "events.jsonl"
    events = dokan() + sale("odd", "=evil\x1b[2J", 5, 365.9)
    path.write_bytes(b"\n".join(map(orjson.dumps, events)))

    def run(*words, status=0):
        assert main([str(path) if word == "FILE" else word for word in words]) == status
        return capsys.readouterr()

    return run


def test_explain_in_each_format(run):
    table = run("explain", "shop", "FILE", "--count=3", "--without", "new1").out
    assert "386 ratings counted" in table
    assert "Without new1: 1 rating fewer" in table
    assert "--start 3" in table
    assert "\x1b" not in table
    found = orjson.loads(run("explain", "shop", "FILE", "--format=jsonl").out)
    assert found["hidden"] == orjson.loads(run("replay", "FILE", "--format=jsonl").out)["hidden"]
    lines = run("explain", "shop", "FILE", "--format=csv", "--count=2").out.splitlines()
    assert (len(lines), lines[1].split(",")[:2]) == (3, ["rodd", "'=evil\x1b[2J"])
    assert "follows ata" in run("explain", "shop", "FILE", "--set", "hidden=ata").out
    assert "The cutoff is 1 rating" in run("explain", "shop", "FILE", "--preset", "papers").out
    assert " rater_score " in run("explain", "shop", "FILE", "--set", "hidden=sporas").out


@pytest.mark.parametrize("format", ["table", "jsonl", "csv"])
def test_the_sellers_version_names_no_rater(run, format):
    shown = run("explain", "shop", "FILE", "--for-seller", "--format", format).out
    assert "satisfied buyers" in shown
    assert not any(word in shown for word in ("new1", "b-shop", "evil", "386", "surge"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["explain", "nobody", "FILE"], "neither sold nor been rated"),
        (["explain", "shop", "FILE", "--for-seller", "--without=a"], "reveals no rater"),
        (["explain", "shop", "FILE", "--count=5000"], "count must be"),
        (["explain", "shop", "--until=2024-01-01"], "needs files"),
        (["alerts", "--until=2024-01-01"], "needs files"),
        (["alerts", "--all"], "needs files"),
    ],
)
def test_bad_usage(run, words, cause):
    assert cause in run(*words, status=2).err


def test_alerts_from_files(run):
    found = orjson.loads(run("alerts", "FILE", "--format=jsonl").out)
    assert (found["seller"], found["alert"], found["rater_count"]) == ("shop", "damped_surge", 21)
    table = run("alerts", "FILE").out
    assert "new19" in table
    assert "\x1b" not in table
    quiet = run("alerts", "FILE", "--until=2024-12-01")
    assert (quiet.out, "no warning is up" in quiet.err) == ("", True)


def test_all_lists_warnings_that_have_ended(run, tmp_path):
    later = steady(2, 105, first=366) + rush(5, 40, 470, tag="more")
    (tmp_path / "later.jsonl").write_bytes(b"\n".join(map(orjson.dumps, later)))
    shown = run("alerts", "FILE", str(tmp_path / "later.jsonl"), "--all", "--format=jsonl").out
    found = [orjson.loads(line) for line in shown.splitlines()]
    assert [(each["since"][:10], each["up"], each["rater_count"]) for each in found] == [
        ("2024-12-31", False, 21),
        ("2025-04-15", True, 40),
    ]
    assert found[0]["since"] < found[0]["last_raised"] < "2025-03"
    assert "was ever up" in run("alerts", "FILE", "--all", "--until=2024-12-01").err
