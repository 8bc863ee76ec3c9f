"""`replay --automod`, and what a review makes of holds."""

import random
import sqlite3

import orjson
import pytest

import repstream
from repstream.automod import orders
from repstream.automod.replayed import hold_suspects
from repstream.cli.main import main
from repstream.engine.queries import holds
from repstream.insight import finding
from repstream.insight.review import cases, evidence, raters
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
    sent = list(map(orders.hold, moderated(ATTACKED)[1]))
    actions = [*sent, sent[0] | {"type": "release", "id": "x", "time": "2024-04-11T01:00:00Z"}]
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


@pytest.mark.parametrize("seed", range(10))
def test_a_case_holds_as_many_as_the_summary_says_whatever_was_edited(seed):
    rng, events = random.Random(seed), []
    for n in range(120):
        order, seller = rng.randrange(12), rng.choice(["shop", "other"])
        trade, rating = sale(order, f"u{order % 5}", rng.randint(1, 5), 1, seller)
        name = f"r{order}-{rng.randrange(3)}"
        events += [
            trade,
            rating | {"id": name, "item": rng.choice("ab"), "time": trade["time"] + n},
        ]
        if rng.random() < 0.3:
            events.append(action("hold", 1, rating=name, ratee=seller, until="2025-01-01"))
    replay = replayed(events, preset="open", items=True)
    held = {each["seller"]: each["summary"]["held"] for each in replay.scores()}
    shards = in_process(replay.shard)
    assert {case.sellers[0]["seller"]: case.held for case in cases.warned(shards)} == held
    assert holds.tally(replay.shard, 0)[0] == sum(held.values())
    given = [e for n in range(5) for e in raters.rater(shards, f"u{n}", 0, 1000)["ratings"]]
    summaries = {each["seller"]: each["summary"] for each in replay.scores()}
    for seller, count in held.items():
        whys = [each["left_out"] for each in given if each["seller"] == seller]
        assert whys.count("held") == count
        assert whys.count(None) + whys.count("other_item") == summaries[seller]["count"]
        suspects = evidence.review_seller(shards, seller)[1]["suspects"]
        found = finding.find(replay.shard, seller, ["user"], 1000)["ratings"]
        assert sum(len(each["held"]) for each in suspects) == count
        assert sum(each["status"] == "held" for each in found) == count


@pytest.mark.parametrize(("field", "held"), [("value", 1), ("item", 30)])
def test_a_hold_makes_no_repeats_of_a_reviews_edits_or_an_orders_products(field, held):
    trade, rating = sale("x", "ann", 1, 50)
    changes = [{"id": f"r{n}", "item": n} if field == "item" else {} for n in range(30)]
    ratings = [rating | each | {"time": trade["time"] + n} for n, each in enumerate(changes)]
    sent = [action("hold", 51, rating=each["id"], until="2025-01-01") for each in ratings]
    replay = replayed([*steady(4, 50), trade, *ratings, *sent], preset="open", items=True)
    case, review = evidence.review_seller(in_process(replay.shard), "shop")
    (suspect,) = review["suspects"]
    assert (case.held, [each["reason"] for each in suspect["against"]]) == (held, ["held"])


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
