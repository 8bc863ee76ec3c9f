"""With every method on and moderation in the log, real workers agree with `replay`."""

import json
import random

import pytest

from repstream.client import Client
from repstream.scores.pseudonyms import pseudonym
from repstream.scores.registry import methods, viewer_methods
from tests.support.markets import action, rating, trade
from tests.support.system import SECRET, System

pytestmark = pytest.mark.servers
USERS = [f"user {number}é" for number in range(30)]


def market(rng):
    events = []
    for at in range(600):
        buyer, seller = rng.sample(USERS[: rng.choice([8, 30])], 2)
        terms = {
            "price": rng.choice([None, 1, 19.99]),
            "domain": rng.choice([None, "books", "cars"]),
        }
        origin = f"192.0.{rng.randrange(3)}.{rng.randrange(9)}"
        events.append(trade(f"e{at}", buyer, seller, at // 30, **terms))
        events.append(
            rating(f"e{at}", buyer, seller, rng.choice([1, 2.5, 3, 5, 5]), at // 30, origin=origin)
        )
    for at in range(40):
        kind = rng.choice(["retraction", "retraction", "restore", "check"])
        events.append(
            action(kind, at / 2, rating=f"e{rng.randrange(60)}", passed=rng.random() < 0.5)
        )
    events += [
        action("ban", 5, user=USERS[3]),
        action("ban", 6, user=USERS[4]),
        action("unban", 9, user=USERS[4]),
    ]
    return [
        *events,
        action("link", 7, user=USERS[5], principal=USERS[0]),
        action("erase", 12, user=USERS[6]),
    ]


def test_two_workers_export_and_get_what_replay_prints(kafka, redis_server, prefix, tmp_path):
    settings = {"scores": ",".join(methods()), "hidden": "weighted_rolling", "public": "iterative"}
    viewer = ["--viewer", USERS[0], "--method", ",".join(viewer_methods())]
    with System(kafka.address, redis_server.url, tmp_path, prefix, **settings) as system:
        path = system.save(market(random.Random(5)))
        system.start_workers(2)
        system.run("publish", path, "--watermarks")
        system.wait()
        assert system.export() == system.replay(path)

        replayed = system.replay(path, *viewer)
        records = {each["seller"]: each for each in map(json.loads, replayed.splitlines())}
        assert system.run("get", *records, *viewer, "--format=jsonl").stdout == replayed
        for name in [*methods(), *viewer_methods(), "histos_paths"]:
            assert any(each["hidden"][name] for each in records.values()), name

        # A reader needs neither the secret nor the workers' settings.
        with Client(redis=redis_server.url, prefix=prefix) as client:
            found = client.viewer_scores([USERS[1], "nobody"], viewer=USERS[0], methods="histos")
        assert found == {
            USERS[1]: {
                name: records[USERS[1]]["hidden"][name] for name in ("histos", "histos_paths")
            },
            "nobody": None,
        }

        shown = json.loads(system.run("pseudonym", USERS[1], "t1", "--format=jsonl").stdout)
        assert shown["pseudonym"] == pseudonym(SECRET, USERS[1], "t1")
        assert shown["score"] == round(records[USERS[1]]["public"]["score"], 2)
