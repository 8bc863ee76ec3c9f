"""`dump`, its restore, `user-data` and `rebuild --dry-run`, on real servers."""

import itertools

import orjson
import pytest

from repstream.cli.main import main
from tests.support.events import DAY, MARCH_1, rated, rating

pytestmark = pytest.mark.servers
GONE, SHUT, BACK = "gone-buyer", "shut-shöp", "came-back"
_IDS = itertools.count()


@pytest.fixture
def command(system, monkeypatch, capfd):
    for name, value in system.settings.items():
        monkeypatch.setenv(f"REPSTREAM_{name.upper()}", str(value))

    def run(*words):
        status, printed = main(list(map(str, words))), capfd.readouterr()
        assert status == 0, printed.err
        return printed

    return run


def rows(printed):
    return list(map(orjson.loads, printed.out.splitlines()))


def action(kind, day, **fields):
    return {"type": kind, "id": f"a{next(_IDS)}", "time": MARCH_1 + day * DAY, **fields}


def decision(seller, note):
    evidence = {"kind": "burst", "sellers": [seller], "latest_s": MARCH_1}
    about = {"decision": "dismissed", "time": "2024-03-02T00:00:00Z", "by": "kim", "note": note}
    return {"id": seller, **about, "signed_in": True, "evidence": evidence, "version": 1}


def market():
    events = [
        each for n in range(6) for each in rated(f"b{n}", "shop", 5 - n % 3, MARCH_1 + n, f"r{n}")
    ]
    events += rated(GONE, "shop", 1, id="by-the-erased") + rated(GONE, "stall", 1, id="r1")
    events += rated("b0", SHUT, 4) + rated("b0", "stall", 2, id="own")
    events += rated(BACK, "shop", 1) + rated(BACK, "shop", 1, MARCH_1 + 3 * DAY)
    events += [action("erase", 2, user=each) for each in (GONE, SHUT, BACK)]
    return [
        *events,
        action("ban", 1, user=BACK),
        action("link", 1, user="b5", principal=GONE),
        action("retraction", 1, rating="by-the-erased"),
        action("retraction", 1, rating="r1", reason=f"same house as {GONE}"),
        action("retraction", 1, rating="own", ratee="another shop"),
        rating(GONE, "shop", 99),
    ]


def test_a_backup_is_whole_or_without_the_erased_and_one_user_can_be_looked_up(system, command):
    (worker,) = system.start_workers()
    command("publish", system.save(market()), "--watermarks")
    command("status", "--wait")
    assert system.stop_worker(worker) == 0  # or it might take the erased out of these decisions
    for each in (decision("shop", f"{GONE} is a regular"), decision(SHUT, "")):
        system.produce([each], topic="decisions", key=each["id"])
    scores, whole, clean = (
        rows(command("export", "--format=jsonl")),
        *(system.folder / n for n in "wc"),
    )

    command("dump", whole)
    assert rows(command("replay", whole, "--format=jsonl")) == scores
    for new in (2, 0):
        said = command("publish", whole, f"--set=prefix={system.prefix}.copy").err
        assert f"restored {new} decisions" in said
    assert system.records("copy.decisions") == system.records("decisions")

    assert "a little differently" in command("dump", clean, "--without-erased").err
    for word in (GONE, "shut-sh", "by-the-erased"):
        assert word in whole.read_text()
        assert word not in clean.read_text()
    assert "[erased] is a regular" in clean.read_text()
    restored = rows(command("replay", clean, "--format=jsonl"))
    for name in ("ratings", "trades", "mean"):
        assert [each["hidden"][name] for each in restored] == [s["hidden"][name] for s in scores]
    assert restored[0]["hidden"]["ratings"] == 5

    buyer = orjson.loads(command("user-data", "b0").out)
    assert {each["ratee"] for each in buyer["ratings_given"]} == {"shop", SHUT, "stall"}
    assert (len(buyer["transactions"]), buyer["ratings_received"], buyer["actions"]) == (3, [], [])
    seller = orjson.loads(command("user-data", "shop").out)
    assert (len(seller["ratings_received"]), len(seller["rejected"])) == (9, 1)
    assert not any("rater" in each for each in seller["ratings_received"] + seller["rejected"])
    assert [each["rating"] for each in seller["actions"]] in (
        ["by-the-erased", "r1"],
        ["r1", "by-the-erased"],
    )
    assert (seller["scores"]["hidden"]["ratings"], len(seller["decisions"])) == (5, 1)
    assert "b3" in str(
        orjson.loads(command("user-data", "shop", "--name-raters").out)["ratings_received"]
    )

    topics = system.topics()
    assert "0 of 2 sellers would move" in command("rebuild", "--dry-run").err
    moves = rows(command("rebuild", "--dry-run", "--set=hidden=mean", "--format=jsonl"))
    before = {each["seller"]: each["hidden"]["score"] for each in scores}
    replayed = rows(command("replay", whole, "--set=hidden=mean", "--format=jsonl"))
    after = {each["seller"]: each["hidden"]["score"] for each in replayed}
    assert {each["seller"]: each["change"] for each in moves} == {
        n: after[n] - before[n] for n in after
    }
    assert abs(moves[0]["change"]) > abs(moves[1]["change"])
    moves = rows(command("rebuild", "--dry-run", "--set=secret=another", "--format=jsonl"))
    assert moves
    assert all(
        each["change"] == 0 and each["public_before"] != each["public_after"] for each in moves
    )
    assert (system.topics(), rows(command("export", "--format=jsonl"))) == (topics, scores)
