"""Compiles or loads every kernel by running a tiny marketplace through the engine."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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
from repstream.engine.structures.index import by_group
from repstream.events.records import Records, Source
from repstream.insight.explanation import explain
from repstream.insight.timeline import timeline
from repstream.native.compiled import before_compiling
from repstream.native.cores import usable_cores
from repstream.replay import Replay
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US, SECOND

_DAY_S = DAY // SECOND


def warm_up(settings: Settings) -> None:
    """Afterwards a worker with these settings has nothing left to compile."""
    with _compiling_beside():
        _play_markets(settings)


@contextmanager
def _compiling_beside() -> Iterator[None]:
    """Numba uses one core. So once a kernel is missing, a second process fills the cache too."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        # It says nothing, since this process makes the same calls and meets the same failures.
        command = [sys.executable, "-P", "-m", __name__]
        helpers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    before_compiling.extend([start] * (usable_cores() > 1))
    try:
        yield
    finally:
        before_compiling[:] = [each for each in before_compiling if each is not start]
        for helper in helpers:
            helper.kill()
            helper.wait()


def _compile_ahead() -> None:
    """Begins with the large kernels that need no events, which `warm_up` reaches later."""
    replay = Replay(Settings(require_transaction=False), now_us=LAST_TIME_US)
    replay.report().hidden(np.zeros(0, np.int64))
    _feed(replay, [{"type": "rating", "id": 0, "rater": 0, "ratee": "s", "value": 5, "time": 0}])
    _call_the_rest(replay.shard)


def _play_markets(settings: Settings) -> None:
    sale = {"type": "transaction", "id": 0, "buyer": 0, "seller": "s", "items": ["i"], "time": 0}
    rating = {"type": "rating", "ratee": "s", "item": "i", "value": settings.scale.high, "time": 0}
    few = [
        rating | {"id": "waits", "rater": 0, "transaction": 0},
        sale | {"time": _DAY_S},
        {"type": "link", "id": 0, "user": 0, "principal": 1, "time": 0},
        {"type": "erase", "id": 1, "user": 2, "time": 0},
    ]
    many = [rating | {"id": number, "rater": number} for number in range(BIG_SELLER_ROWS)]
    daily = replace(settings, tick_us=DAY, grace_us=DAY, rating_deadline_us=2 * DAY)
    _play(replace(daily, require_transaction=True), few)
    shard = _play(replace(daily, require_transaction=False), [*many, *few]).shard
    checkpoint.load(Shard(0, shard.settings), checkpoint.save(shard))
    _call_the_rest(shard)
    if settings.history_us:
        brief = replace(daily, history_us=2 * DAY, window_us=DAY)
        _play(brief, [*few, sale | {"id": 1, "time": 100 * _DAY_S}])


def _play(settings: Settings, events: list[dict[str, Any]]) -> Replay:
    replay = Replay(settings, now_us=LAST_TIME_US)
    _feed(replay, events)
    replay.shard.preview()
    list(replay.scores())
    replay.finish()
    replay.close_through(replay.shard.closed + 1)
    list(replay.scores())
    list(replay.items() if settings.items else ())
    if ledger := replay.ledger("s"):
        timeline(ledger)
        explain(ledger, without=["0"])
    return replay


def _call_the_rest(shard: Shard) -> None:
    """Kernels that only Kafka, several shards or a suspect seller would reach."""
    facts, rules = shard.facts, shard.rules
    tracker = EpisodeTracker(shard, 0)
    tracker.start()
    tracker.look(open_ticks=True)
    signs.closed_signs(facts.arrays, rules, facts.folds.data, 0)
    signs.rows_after(facts.arrays, 0, 0)
    rows = signs.counted_rows(facts.arrays, rules, 0)[:2]
    signs.daily_signs(facts.arrays, rules, facts.bases.rows, rows, 0, signs.ALL)
    recent = signs.recent_rows(facts.arrays, rules, 0, 0)
    days, raters, origins = signs.columns_of(facts.arrays, recent)
    signs.flooding(days, raters)
    signs.crowding(raters, origins)
    verdicts.put_in_order(facts.arrays, 0)
    verdicts.sort_rows(facts.arrays, rows)
    verdicts.replaced(facts.arrays, rules, rows, np.zeros(len(rows), np.uint8), 0, 0, np.True_)
    by_group(rows[:0], 1)
    for kind in (layout.RATING_IN, layout.TRADE_IN, layout.NOTE, layout.ACTION):
        Clock(DAY).ticks(Source("", 0), np.zeros(1, kind))  # only a partition has a clock
    shard.take(Standings(0, None, True))


def _feed(replay: Replay, events: list[dict[str, Any]]) -> None:
    replay.feed(Records(Source(""), list(map(orjson.dumps, events)), range(len(events))))


if __name__ == "__main__":
    _compile_ahead()
