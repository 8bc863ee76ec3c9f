"""A shard's ratings as plain columns, and those that its warnings are about."""

from typing import Any, NamedTuple

import numpy as np

from repstream.engine import layout
from repstream.engine.alerts import signs, watch
from repstream.engine.counting import verdicts
from repstream.engine.layout import LIVE
from repstream.engine.queries import holds
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.native.compiled import Array, Bools, Floats, Ints
from repstream.scores.guarded import NEUTRAL
from repstream.shapes import BRIEF_SCORES
from repstream.times import SECOND

_ROWS_PER_ANSWER = 50_000
_SELLERS_PER_ANSWER = 1000


class Received(NamedTuple):
    """A seller's ratings that count or are held, oldest first."""

    day: Ints
    side: Ints
    account: Ints  # a row among the shard's users
    principal: Ints  # the same for all of a group of linked accounts
    network: Ints  # 0 where none is known
    established: Bools
    value: Floats
    time_us: Ints
    row: Ints
    held: Bools
    heard: Bools  # the last of its trade: the products of one order are no repeats


def received(shard: Shard, seller: int) -> Received:
    rows = verdicts.all_rows(shard.facts.arrays, seller)
    found = holds.judged(shard, rows)
    found[holds.outdated(shard, rows, found)] = verdicts.REPLACED
    kept = (found == verdicts.COUNTS) | (found == verdicts.HELD)
    rows, found = rows[kept], found[kept]
    heard, alike = np.ones(len(rows), np.bool_), np.zeros(len(rows), np.uint8)
    heard[verdicts.replaced(shard.facts.arrays, shard.rules, rows, alike, 0, 0, np.False_)] = False
    ratings = shard.facts.ratings.data.take(rows)
    day, principal, network = signs.columns_of(shard.facts.arrays, rows)
    return Received(
        day,
        _sides(shard, ratings["value"]),
        ratings["rater"].astype(np.int64),
        principal,
        network,
        ratings["flags"] & layout.ESTABLISHED != 0,
        ratings["value"],
        ratings["time_us"],
        rows,
        found == verdicts.HELD,
        heard,
    )


def newest(shard: Shard, before: int | None, most: int) -> dict[str, Any]:
    """The praise and complaints among some rows `before` this one. `next` is where to go on."""
    facts = shard.facts
    end = facts.ratings.size if before is None else min(before, facts.ratings.size)
    start = max(0, end - min(most, _ROWS_PER_ANSWER))
    rows = np.arange(start, end)
    rows = rows[facts.ratings.data["flags"][rows] & layout.DEAD == 0]
    # `judge` tells a revision only among one seller's rows, so both versions stay.
    rows = rows[holds.IS_EVIDENCE[holds.judged(shard, rows)]]
    sides = _sides(shard, facts.ratings.data["value"][rows])
    ratings, keys = facts.ratings.data.take(rows[sides != NEUTRAL]), facts.users.data["key"]
    return {
        "next": start,
        "read": end - start,
        "rater": keys[ratings["rater"]],
        "seller": keys[ratings["ratee"]],
        "praise": sides[sides != NEUTRAL] > NEUTRAL,
        "time_s": ratings["time_us"] // SECOND,
    }


def warned(report: Report, shard: Shard, start: int | None) -> dict[str, Any]:
    """Some of the sellers with warnings or holds, from row `start` on. `next` is None at last."""
    sellers = np.empty(0, np.int64)
    if start is not None:
        holding = shard.facts.sellers_rated_in(holds.held_rows(shard))
        sellers = np.union1d(watch.warned(shard), holding)
    page, rest = np.split(sellers[sellers >= (start or 0)], [_SELLERS_PER_ANSWER])
    return {
        "sellers": [each | {"accounts": None} for each in in_question(report, shard, page)],
        "next": int(rest[0]) if len(rest) else None,
    }


def in_question(report: Report, shard: Shard, sellers: Ints) -> list[dict[str, Any]]:
    """For each of these who has a warning or holds: their scores, and the ratings concerned."""
    facts, found = shard.facts, []
    records, raised = report.hidden(sellers), watch.current(shard, sellers).tolist()
    held_by_seller = holds.by_seller(shard, sellers)
    for seller, hidden, bits in zip(sellers.tolist(), records, raised, strict=True):
        rows, lapses_us = held_by_seller.get(seller, (np.empty(0, np.int64), None))
        held = len(rows)
        if hidden["alerts"]:
            day = int(facts.folds.data["day"][seller, LIVE])
            recent = signs.recent_rows(facts.arrays, shard.rules, seller, day)
            each = [watch.concerned(shard, recent, alert, bits) for alert in hidden["alerts"]]
            rows = np.append(rows, recent[np.any(each, axis=0)])
        elif not held:
            continue
        ratings = facts.ratings.data.take(rows)
        found.append(
            {field: hidden[field] for field in ("seller", *BRIEF_SCORES, "alerts")}
            | {
                "accounts": (accounts := np.unique(ratings["rater"]).tolist()),
                "rater_count": len(accounts),
                "sides": np.bincount(_sides(shard, ratings["value"]), minlength=3).tolist(),
                "times_s": np.sort(ratings["time_us"] // SECOND).tolist(),
                "held": held,
                "lapses_us": lapses_us,
            }
        )
    return found


def _sides(shard: Shard, values: Array) -> Ints:
    middle = (shard.rules.low + shard.rules.high) / 2
    sides: Ints = NEUTRAL + np.sign(values - middle).astype(np.int64)
    return sides
