"""Compiles or loads every kernel by running a tiny marketplace through the engine."""

from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from repstream.engine import checkpoint, layout
from repstream.engine.alerts import signs
from repstream.engine.alerts.episodes import EpisodeTracker
from repstream.engine.counting import verdicts
from repstream.engine.routing.clock import Clock
from repstream.engine.routing.messages import Standings
from repstream.engine.scoring.big_sellers import BIG_SELLER_ROWS
from repstream.engine.shard import Shard
from repstream.events.records import Records, Source
from repstream.insight.explanation import explain
from repstream.insight.timeline import timeline
from repstream.replay import Replay
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US, SECOND


def warm_up(settings: Settings) -> None:
    # One set of kernels serves all settings, so turn on everything that has kernels of its own.
    everything = replace(settings, require_transaction=False, hidden="earned", public="follow")
    replay = Replay(everything, now_us=LAST_TIME_US)
    rating = {"type": "rating", "ratee": "s", "value": settings.scale.high, "time": 0}
    events = [{**rating, "id": number, "rater": number} for number in range(BIG_SELLER_ROWS)]
    events += [
        {"type": "transaction", "id": 0, "buyer": 0, "seller": "t", "time": 0},
        {"type": "link", "id": 0, "user": 0, "principal": 1, "time": 0},
        {"type": "erase", "id": 1, "user": 2, "time": 0},
    ]
    for shard_replay in (replay, Replay(settings, now_us=LAST_TIME_US)):
        _feed(shard_replay, events)
        shard_replay.shard.preview()
        list(shard_replay.scores())
        shard_replay.finish()
        list(shard_replay.scores())
        events = events[-4:]
    if ledger := replay.ledger("s"):
        timeline(ledger)
        explain(ledger, without=["0"])
    tracker = EpisodeTracker(replay.shard, 0)
    tracker.start()
    tracker.look(open_ticks=True)
    facts = replay.shard.facts
    signs.closed_signs(facts.arrays, replay.shard.rules, facts.folds.data, 0)
    verdicts.put_in_order(facts.arrays, 0)
    signs.rows_after(facts.arrays, 0, 0)
    for kind in (layout.RATING_IN, layout.TRADE_IN, layout.NOTE, layout.ACTION):
        Clock(DAY).ticks(Source("", 0), np.zeros(1, kind))  # only a partition has a clock
    replay.shard.take(Standings(0, None, True))
    checkpoint.load(Shard(0, replay.settings), checkpoint.save(replay.shard))
    _outlive_history(everything, events)


def _outlive_history(settings: Settings, events: list[dict[str, Any]]) -> None:
    brief = replace(settings, history_us=DAY, window_us=DAY, tick_us=DAY, rating_deadline_us=DAY)
    replay = Replay(brief, now_us=LAST_TIME_US)
    _feed(replay, [*events, events[0] | {"id": "later", "time": 100 * DAY // SECOND}])
    replay.finish()


def _feed(replay: Replay, events: list[dict[str, Any]]) -> None:
    replay.feed(Records(Source(""), list(map(orjson.dumps, events)), range(len(events))))
