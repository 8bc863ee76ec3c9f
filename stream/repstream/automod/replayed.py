"""What automod would have held in a log."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import orjson

from repstream.automod import orders
from repstream.engine.queries import dealings, holds
from repstream.events.records import Records, Source
from repstream.insight.review.screening import screen
from repstream.insight.review.screening.log import REASONS, Purchases, Ratings
from repstream.replay import Replay
from repstream.times import DAY

_RUN = 50_000


def hold_suspects(replay: Replay) -> list[orders.Suspect]:
    """Call it once all is fed, before any tick closes. Gives what it has held, in order of time.

    A hold is dated with the log's last rating of the day on which the evidence became strong.
    """
    replay.take_postponed()
    shard = replay.shard
    rows = np.arange(shard.facts.ratings.size)
    columns = dealings.rating_columns(shard, rows[holds.IS_EVIDENCE[holds.judged(shard, rows)]])
    rows = columns.pop("row")
    cleared = holds.ever_named(shard, rows, "release", "restore", "unban")
    ratings = Ratings(**columns, cleared=cleared)
    purchases = Purchases(**dealings.purchase_columns(shard, 0, shard.facts.trades.size))
    found = screen(ratings, purchases)
    new = ~holds.ever_named(shard, rows[found.row], "hold")
    at, day, reason = (each[new] for each in found)
    times_us = np.sort(ratings.time_us) if len(at) else day
    findings = zip(
        dealings.named(shard, rows[at].tolist(), ratings.deal[at].tolist()),
        ratings.time_us[at].tolist(),
        [REASONS[each] for each in reason.tolist()],
        times_us[np.searchsorted(times_us, (day + 1) * DAY) - 1].tolist(),
        orders.lengths_us(ratings.value[at], replay.settings).tolist(),
        strict=True,
    )
    suspects = orders.once_each(orders.suspect(*each) for each in findings if each[0])
    suspects.sort(key=lambda each: (each["time"][:10], each["ratee"], each["rating"]))
    _feed(replay, map(orders.hold, suspects))
    return suspects


def described(suspects: list[orders.Suspect]) -> str:
    if not suspects:
        return "automod would have held nothing"
    sellers = len({each["ratee"] for each in suspects})
    reasons = Counter(each["reason"] for each in suspects).most_common()
    return (
        f"automod would have held {len(suspects):,} of the ratings of {sellers:,} "
        f"seller{'s' * (sellers > 1)}: {', '.join(f'{n:,} for {why}' for why, n in reasons)}"
    )


def _feed(replay: Replay, events: Iterable[object]) -> None:
    lines, accepted = list(map(orjson.dumps, events)), replay.accepted
    for start in range(0, len(lines), _RUN):
        run = lines[start : start + _RUN]
        replay.feed(Records(Source(orders.BY), run, range(start, start + len(run))))
    replay.accepted = accepted  # it counts the log's own events
