"""The ratings that have no transaction yet, and how long they have waited."""

from typing import Any

import numpy as np
import orjson

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.native.compiled import Ints
from repstream.times import LAST_TIME_US


def waiting_since(shard: Shard) -> Ints:
    """The time of each waiting rating. This reads every rating of the open ticks."""
    times_us: Ints = shard.facts.ratings.data["time_us"][_waiting_rows(shard)]
    return times_us


def answer_waiting(report: Report, shard: Shard, arguments: Any) -> bytes:
    """The rating that has waited longest here, or null."""
    facts = shard.facts
    if not (report.waiting() and len(rows := _waiting_rows(shard))):
        return b"null"
    rows = rows[[np.argmin(facts.ratings.data["time_us"][rows])]]
    (rating,) = facts.ratings.data[rows]
    number, position = divmod(int(rating["source"]), 1 << layout.POSITION_BITS)
    rater, ratee = facts.user_names(np.array([rating["rater"], rating["ratee"]]))
    # State has only a hash of the transaction's id, but the event is kept while it waits.
    originals = [event for event, _ in shard.join.originals.get(rows).values()]
    records = Records(Source(""), originals, range(len(originals)))
    sent = decode(records, shard.settings, LAST_TIME_US).ratings
    return orjson.dumps(
        {
            "time_us": int(rating["time_us"]),
            "id": facts.rating_ids(rows)[0],
            "transaction": sent.transaction.at(0) if len(sent.at) else None,
            "rater": rater,
            "ratee": ratee,
            "source": list(shard.clock.sources)[number].locate(position),
        }
    )


def _waiting_rows(shard: Shard) -> Ints:
    rows = np.union1d(shard.join.waiting, shard.rating_queue.everything()[1]).astype(np.int64)
    found = verdicts.judge(shard.facts.arrays, shard.rules, rows, layout.LAST_TICK)
    return np.asarray(rows[found == verdicts.WAITING], np.int64)
