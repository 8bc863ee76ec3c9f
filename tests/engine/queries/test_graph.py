"""The rating graph gives the same answers from any number of shards, within its bounds."""

import random
from dataclasses import replace

import numpy as np
import orjson
import pytest

from repstream.config import make_settings
from repstream.engine.queries import graph_index
from repstream.engine.queries.graph import asking
from repstream.errors import RepstreamError
from repstream.insight.viewpoint import ShardedGraph, Viewpoint
from repstream.replay import Replay
from repstream.scores.graph import QUESTION_VERSION, REACH
from repstream.scores.registry import methods, viewer_methods
from tests.support.markets import FILE, NOW_US, Market, action, rating, records_of, replayed
from tests.support.simulation import World, records_in

ALL = {"scores": list(methods())}
FOLLOWED = [name for name, method in methods().items() if method.to_unit]


def views(shards, users, sellers):
    ask, settings = asking(shards), shards[0].settings
    return [
        orjson.dumps(Viewpoint(user, list(viewer_methods()), settings).fields(seller, ask))
        for user in users
        for seller in sellers
    ]


@pytest.mark.parametrize("seed", range(len(FOLLOWED)))
def test_every_method_survives_shards_and_faults(seed):
    market = Market(seed, actions=60, shards=3, hidden=FOLLOWED[seed], **ALL)
    for event in market.events:
        event |= {"domain": market.rng.choice("xy"), "origin": market.rng.choice(["::1", "a"])}
    log = market.finished(market.log())
    shards, (replay, _) = (
        World(market.settings, log, market.rng).run(),
        replayed(market.settings, log),
    )
    assert orjson.dumps(records_in(shards)) == orjson.dumps(list(replay.scores()))
    pairs = market.users[1:4], market.users[:2]
    assert views(shards, *pairs) == views([replay.shard], *pairs)


@pytest.mark.parametrize("seed", range(8))
def test_the_secret_changes_no_view(seed):
    market = Market(seed, actions=90, scores="domains")
    one, other = (
        views(
            [replayed(replace(market.settings, secret=secret), market.events)[0].shard],
            market.users[1:3],
            market.users[:2],
        )
        for secret in "ab"
    )
    assert one == other


@pytest.mark.parametrize("seed", range(12))
def test_an_index_kept_while_events_arrive_agrees_with_the_ledger(seed, monkeypatch):
    monkeypatch.setattr(graph_index, "_LONGEST_RUN", 16)
    market = Market(seed, actions=90)
    replay = Replay(market.settings, now_us=NOW_US)
    market.rng.shuffle(market.events)
    for start in range(0, len(market.events), 25):
        replay.feed(records_of(FILE, market.events[start : start + 25], start))
        graph, given = ShardedGraph(asking([replay.shard])), []
        for seller in market.users:
            if ledger := replay.ledger(seller):
                edges, history = graph.meet("", seller).received, ledger.history
                assert np.array_equal(
                    [edges.time_us, edges.rater], [history.time_us, history.rater]
                )
                assert np.array_equal(edges.value, history.value)
                given += zip(history.rater.tolist(), history.time_us.tolist(), strict=True)
        voices = sorted({rater for rater, _ in given})
        newest = graph.given(np.array(voices, np.int64), 2)
        for voice in voices:
            assert (
                newest.time_us[newest.rater == voice].tolist()
                == sorted(at for rater, at in given if rater == voice)[-2:]
            )


def crowd(rng):
    """More ratings of one seller, and by one rater, than a read takes. Many share a moment."""
    return [
        rating(f"{side}{at}", *pair, rng.randint(1, 5), rng.randrange(3))
        for at in range(REACH + 200)
        for side, pair in enumerate([(f"user {at}", "shop"), ("me", f"user {at}")])
    ]


def test_reads_stop_at_their_bound_whatever_the_shards():
    rng, settings = random.Random(1), make_settings(require_transaction=False, shards=3, secret="s")
    market = Market(0, require_transaction=False, tick="1d")
    market.events = sorted(crowd(rng), key=lambda event: event["time"])
    log = market.finished({source: [] for source in market.log(partitions=1)})
    next(events for source, events in log.items() if source.input_topic == "ratings")[:0] = (
        market.events
    )
    shards, (replay, _) = World(settings, log, rng).run(), replayed(settings, log)
    many, one = (ShardedGraph(asking(each)).meet("me", "shop") for each in (shards, [replay.shard]))
    assert len(one.given) == len(one.received) == REACH
    assert np.array_equal(many.given.table, one.given.table)
    assert views(shards, ["me"], ["shop"]) == views([replay.shard], ["me"], ["shop"])


def test_a_banned_flood_does_not_push_honest_ratings_out_of_reach():
    events = [rating("honest", "ann", "shop", 2), action("ban", user="bot")]
    events += [rating(f"fake {at}", "bot", "shop", 5, day=1) for at in range(5 * REACH)]
    replay, _ = replayed(make_settings(require_transaction=False), events)
    assert ShardedGraph(asking([replay.shard])).meet("", "shop").received.value.tolist() == [2]


def test_one_order_with_two_sellers_keeps_both_ratings():
    steps = [("x", 1), ("y", 2), ("x", 3), ("y", 4)]
    events = [
        rating(f"r{value}", "me", seller, value, value) | {"transaction": "order"}
        for seller, value in steps
    ]
    replay, _ = replayed(make_settings(require_transaction=False), events)
    assert ShardedGraph(asking([replay.shard])).meet("me", "x").given.value.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("version", "size", "message"),
    [(QUESTION_VERSION + 1, 1, "different releases"), (QUESTION_VERSION, 10**6, "the most is")],
)
def test_a_shard_refuses_what_it_cannot_answer(version, size, message):
    ask = asking([replayed(make_settings(), [rating("r", "a", "b", 5)])[0].shard])
    with pytest.raises(RepstreamError, match=message):
        ask({"version": version, "read": "given", "with": [[1], size]})
