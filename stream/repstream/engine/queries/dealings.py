"""A shard's ratings and purchases as plain columns, in the order in which they arrived.

A reader keeps a copy, and asks only for what is new.
"""

from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import DEAD, ERASING, LAST_TICK, LIVE
from repstream.engine.queries import holds
from repstream.engine.shard import Shard
from repstream.native.compiled import Array, Ints

ROWS_PER_ANSWER = 20_000


def news(shard: Shard, cursor: list[Any] | None, reach: int) -> dict[str, Any] | None:
    """Some of what follows the last answer's `cursor`, or of the newest `reach` rows.

    Ratings that were waiting for their transaction are looked at again. None means that the rows
    have been numbered anew, so that the copy must start over.
    """
    sizes = shard.facts.ratings.size, shard.facts.trades.size
    if cursor is None:
        firsts, waiting = [max(0, size - reach) for size in sizes], []
    else:
        *firsts, mark, waiting = cursor
        if firsts[0] > sizes[0] or firsts[1] > sizes[1] or mark != _mark(shard, *firsts):
            return None
    ends = [min(size, at + ROWS_PER_ANSWER) for size, at in zip(sizes, firsts, strict=True)]
    rows = np.append(np.array(waiting, np.int64), np.arange(firsts[0], ends[0]))
    found = holds.judged(shard, rows)
    waiting = rows[found == verdicts.WAITING][-ROWS_PER_ANSWER:].tolist()
    return {
        "cursor": [*ends, _mark(shard, *ends), waiting],
        "more": ends != list(sizes),
        "ratings": rating_columns(shard, rows[holds.IS_EVIDENCE[found]]),
        "purchases": purchase_columns(shard, firsts[1], ends[1]),
    }


def rating_columns(shard: Shard, rows: Ints) -> dict[str, Array]:
    """Linked accounts are one. Values are on 0..1."""
    facts, rules = shard.facts, shard.rules
    ratings, keys = facts.ratings.data, facts.users.data["key"]
    return {
        "account": keys[verdicts.principals(facts.arrays, rows, LAST_TICK)],
        "seller": keys[ratings["ratee"][rows]],
        "time_us": ratings["time_us"][rows],
        "value": (ratings["value"][rows] - rules.low) / (rules.high - rules.low),
        "network": facts.origins.data[rows],
        "deal": ratings["transaction"][rows],
        "row": rows,
    }


def purchase_columns(shard: Shard, start: int, end: int) -> dict[str, Array]:
    trades, keys = shard.facts.trades.data[start:end], shard.facts.users.data["key"]
    bought = trades["flags"] & (layout.SALE | DEAD | ERASING | layout.CANCELLED << LIVE) == 0
    return {
        "account": keys[trades["owner"][bought]],
        "seller": keys[trades["other"][bought]],
        "time_us": trades["time_us"][bought],
    }


def named(shard: Shard, rows: list[int], deals: list[int]) -> list[dict[str, Any] | None]:
    """None for a row that has left the scores, or is no longer of that deal."""
    facts, asked = shard.facts, np.minimum(np.array(rows, np.int64), shard.facts.ratings.size)
    kept = (facts.ratings.data["transaction"][asked] == deals) & (asked < facts.ratings.size)
    kept[kept] = holds.IS_EVIDENCE[holds.judged(shard, asked[kept])]
    ratings = facts.ratings.data.take(asked[kept])
    columns = {
        "rating": facts.rating_ids(asked[kept]),
        "ratee": facts.user_names(ratings["ratee"]),
        "rater": facts.user_names(ratings["rater"]),
        "value": ratings["value"].tolist(),
    }
    found = (dict(zip(columns, each, strict=True)) for each in zip(*columns.values(), strict=True))
    return [next(found) if each else None for each in kept.tolist()]


def _mark(shard: Shard, ratings: int, trades: int) -> int:
    tables = (shard.facts.ratings, ratings), (shard.facts.trades, trades)
    return hash(tuple(int(table.data["transaction"][end - 1]) for table, end in tables if end))
