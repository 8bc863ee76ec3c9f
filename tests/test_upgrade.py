"""A release scores half a log and stops. This code takes over its folder, and scores the rest."""

import csv
import os
import signal

import orjson
import pytest

from tests.support import shops
from tests.support.releases import RELEASES, assert_holds, environment_of
from tests.support.servers import Up, repstream, wait_for
from tests.support.system import System, data_file

pytestmark = pytest.mark.servers


def moderated_shops():
    events = shops.messy(seed=3, ratings=600)
    halfway = sorted(each["time"] for each in events)[len(events) // 2]
    day = (halfway - shops.START_S) / shops.DAY_S
    return [
        *events,
        shops.action("ban", day - 9, user="u7"),
        shops.action("unban", day + 9, user="u7"),
        shops.action("link", day - 5, user="u11", principal="u12"),
        shops.action("retraction", day - 0.001, rating="r20"),
        shops.action("erase", day - 0.001, user="u13"),
    ], {}


def bitcoin_otc():
    with data_file("bitcoin-otc.csv").open() as file:
        rows = list(enumerate(csv.reader(file)))
    events = [
        {"type": "rating", "id": at, "rater": a, "ratee": b, "value": int(x), "time": float(time)}
        for at, (a, b, x, time) in rows
    ]
    return events, {"REPSTREAM_SCALE": "-10..10", "REPSTREAM_REQUIRE_TRANSACTION": "false"}


def has_checkpoint(up):
    with System(up.ready["broker"], up.ready["redis"], up.folder, "repstream") as system:
        return any(system.records(name) for name in system.topics() if "changelog" in name)


FIRST, SECOND = RELEASES.values()
EARNED, HISTORY = {"REPSTREAM_PRESET": "earned"}, {"REPSTREAM_HISTORY": "400d"}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("commit", "log", "more"),
    [
        (SECOND, moderated_shops, EARNED | HISTORY),
        slow(SECOND, moderated_shops, EARNED),
        slow(SECOND, moderated_shops, HISTORY),
        slow(SECOND, moderated_shops, {}),
        slow(SECOND, bitcoin_otc, EARNED),
        slow(FIRST, moderated_shops, {}),  # it has neither the preset nor `history`
        slow(FIRST, bitcoin_otc, {}),
    ],
)
def test_this_code_goes_on_where_a_release_stopped(tmp_path, commit, log, more):
    events, settings = log()
    lines = [orjson.dumps(each) + b"\n" for each in sorted(events, key=lambda each: each["time"])]
    half = len(lines) // 2
    for name, part in (("whole", lines), ("first", lines[:half]), ("rest", lines[half:])):
        (tmp_path / f"{name}.jsonl").write_bytes(b"".join(part))
    new = settings | more | {"REPSTREAM_CLOCK": "events"}
    old = new | environment_of(commit)

    def run(env, *words):
        return repstream(*words, cwd=tmp_path, env=os.environ | env).stdout

    def records(env, *words):
        return list(map(orjson.loads, run(env, *words, "--format=jsonl").splitlines()))

    with Up(tmp_path, "--no-console", "--set=checkpoint_bytes=20000", env=old) as up:
        run(old, "publish", "first.jsonl", *up.flags)
        run(old, "status", "--wait", *up.flags)
        run(old, "dump", "first.dump", *up.flags)
        wait_for(lambda: has_checkpoint(up), pause=0.5)
        up.process.send_signal(signal.SIGINT)
        assert up.process.wait(90) == 0
    with Up(tmp_path, "--no-console", env=new) as up:
        run(new, "publish", "rest.jsonl", "--watermarks", *up.flags)
        run(new, "status", "--wait", *up.flags)
        exported = records(new, "export", *up.flags)

    secret = {"REPSTREAM_SECRET": (up.folder / "secret").read_text().strip()}
    assert sum(each["hidden"]["ratings"] for each in exported) > len(events) // 3
    dumped = records(new | secret, "replay", "first.dump")
    for ours, name in ((exported, "whole.jsonl"), (dumped, "first.dump")):
        released = records(old | secret, "replay", name)
        for record in released if log is moderated_shops and "REPSTREAM_PRESET" in more else ():
            # The release's `follow` went on showing ratings that had been taken out.
            del record["public"]["score"], record["public"]["stars"]
        assert_holds(ours, released)
