"""`replay --automod`, and what a review makes of holds."""

import sqlite3

import orjson
import pytest

import repstream
from repstream.automod import orders
from repstream.automod.replayed import hold_suspects
from repstream.cli.main import main
from repstream.insight.review import cases, evidence
from repstream.insight.review.reads import in_process
from repstream.times import DAY, parse_time
from tests.support.manual import blocks
from tests.support.shops import action, hidden_of, replayed, rush, sale, steady

ATTACKED = steady(4, 100) + rush(1, 30, 100, tag="bad") + rush(5, 30, 100, tag="good")


def moderated(events, **options):
    replay = replayed(events, finish=False, **options)
    suspects = hold_suspects(replay)
    replay.finish()
    return replay, suspects


@pytest.mark.parametrize(("last_day", "ratings"), [(101, 100), (113, 100), (114, 130), (190, 160)])
def test_complaints_count_again_after_14_days_and_praise_after_90(last_day, ratings):
    replay, suspects = moderated([*ATTACKED, *sale("x", "x", 4, last_day, "other")])
    assert hidden_of(replay)["ratings"] == ratings
    assert len({each["rating"] for each in suspects}) == len(suspects) == 60


def test_the_settings_give_the_lengths_and_no_hold_is_dated_after_the_log():
    _, suspects = moderated(ATTACKED, hold_for="3d", hold_praise_for="5d", tick="1h")
    lengths = {(s["value"], parse_time(s["until"]) - parse_time(s["time"])) for s in suspects}
    assert lengths == {(1, 3 * DAY), (5, 5 * DAY)}
    assert {each["time"] for each in suspects} == {max(each["rated"] for each in suspects)}


def test_its_holds_replay_to_the_same_scores_and_are_not_made_twice():
    replay, suspects = moderated(ATTACKED, preset="earned")
    again, more = moderated([*ATTACKED, *map(orders.hold, suspects)], preset="earned")
    assert (list(again.scores()), more) == (list(replay.scores()), [])


@pytest.mark.parametrize("day", [101, 113, 114, 115, 191])
def test_the_manuals_query_lists_the_ratings_that_are_held(day):
    holds = list(map(orders.hold, moderated(ATTACKED)[1]))
    actions = [*holds, holds[0] | {"type": "release", "id": "x", "time": "2024-04-11T01:00:00Z"}]
    replay = replayed([*ATTACKED, *actions, *sale("x", "x", 4, day, "other")], preset="open")
    record = next(each for each in replay.scores() if each["seller"] == "shop")
    table = sqlite3.connect(":memory:")
    table.execute("CREATE TABLE moderation (type, rating, time, until)")
    table.executemany("INSERT INTO moderation VALUES (:type, :rating, :time, :until)", actions)
    (query,) = blocks("docs/moderation.md", "sql")
    listed = table.execute(query, {"last_close": record["as_of"]}).fetchall()
    table.close()
    assert len(listed) == record["summary"]["held"] == 160 - record["summary"]["count"]


def test_what_a_person_has_let_back_in_is_not_held():
    pardons = [action("release", 100, rating="rbad0"), action("unban", 100, user="bad1")]
    held = {each["rating"] for each in moderated(ATTACKED + pardons)[1]}
    assert {f"rbad{n}" for n in range(30)} - held == {"rbad0", "rbad1"}


def test_what_a_person_has_taken_out_is_not_held():
    actions = [action("retraction", 100, rating="rbad0"), action("ban", 100, user="bad1")]
    held = {each["rating"] for each in moderated(ATTACKED + actions)[1]}
    assert {f"rbad{n}" for n in range(30)} - held == {"rbad0", "rbad1"}


def test_ratings_without_a_transaction_frame_nobody():
    forged = [each for each in rush(1, 30, 100) if each["type"] == "rating"]
    assert moderated([*steady(4, 100), *forged, *sale("real", "real", 1, 100.7)])[1] == []


def test_an_earlier_version_does_not_stand_in_for_a_held_rating():
    edits = [e | {"id": f"e{e['id']}", "time": e["time"] + 9} for e in rush(1, 30, 100)[1::2]]
    assert hidden_of(moderated(steady(4, 100) + rush(1, 30, 100) + edits)[0])["ratings"] == 100


def test_held_ratings_keep_a_case_open_and_are_still_evidence():
    by_hand = action("hold", 100, rating="rshop-3", until="2024-04-20")
    shards = in_process(moderated([*ATTACKED, by_hand])[0].shard)
    (case,) = cases.warned(shards)
    assert (case.alerts, case.held, case.lapses_us) == ([], 61, parse_time("2024-04-20"))
    suspects = {
        each["rater"]: each for each in evidence.review_seller(shards, "shop")[1]["suspects"]
    }
    assert [each["reason"] for each in suspects["bad7"]["against"]] == ["held", "burst"]
    assert (suspects["bad7"]["held"], suspects["b-shop-3"]["held"]) == (["rbad7"], ["rshop-3"])
    assert sum(each["selected"] for each in suspects.values()) == 61


@pytest.mark.parametrize("more", [{}, {"preset": "open"}, {"history": "400d"}])
def test_the_command_and_the_call_say_what_was_held(tmp_path, capsys, more):
    path, out = tmp_path / "events.jsonl", tmp_path / "held.jsonl"
    path.write_bytes(b"\n".join(map(orjson.dumps, ATTACKED)))
    flags = ["--format=jsonl", *(f"--set={name}={text}" for name, text in more.items())]
    assert main(["replay", str(path), "--automod", f"--holds={out}", *flags]) == 0
    shown = capsys.readouterr()
    assert orjson.loads(shown.out)["hidden"]["ratings"] == 100
    assert "would have held 60 of the ratings of 1 seller: 60 for burst" in shown.err
    result = repstream.score(ATTACKED, automod=True, **more)
    assert result.holds == list(map(orjson.loads, out.read_text().splitlines()))
    assert {each["id"] for each in result.ratings if each["left_out"] == "held"} == {
        each["rating"] for each in result.holds
    }
    assert repstream.score(ATTACKED, **more).holds == []


def test_a_list_of_holds_needs_automod_and_overwrites_no_input(tmp_path, capsys):
    path = tmp_path / "events.jsonl"
    path.write_bytes(b"")
    assert main(["replay", str(path), f"--holds={tmp_path / 'held.jsonl'}"]) == 2
    assert main(["replay", str(path), "--automod", f"--holds={path}"]) == 2
    assert "would overwrite" in capsys.readouterr().err
