"""Finds a shard's ratings by their id, their transaction or a user, and says where each stands."""

from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import DEAD, ERASING, LIVE, NONE
from repstream.engine.queries.ledger import why_left_out
from repstream.engine.shard import Shard
from repstream.events.rejections import Reason
from repstream.native.compiled import Array, Ints
from repstream.times import format_duration, format_time

WHY = {  # by `left_out`
    None: "It counts.",
    "other_item": "It counts for its item and in the summary. Scores hear the order's last rating.",
    "replaced": "A later rating of the same transaction has replaced it.",
    "retracted": "A moderator retracted it.",
    "banned": "Its rater is banned.",
    "linked": "Its rater's account is linked to the seller's.",
    "cancelled": "Its transaction was cancelled.",
    "other_role": "The setting `rated` leaves out this side of a transaction.",
    "held": "It is held, and counts again when the hold lapses or is released.",
    "waiting": "No transaction between these two users has the id that it names.",
    "rejected": "It was rejected when its tick closed. Send the correction under a new id.",
}


def find(shard: Shard, text: str, by: list[str], count: int) -> dict[str, Any]:
    """The newest `count` ratings whose id, transaction or user is `text`, as far as `by` asks."""
    facts, keys = shard.facts, shard.secret.keys_of([text])
    ratings, users = facts.ratings.data, facts.find_users(keys)
    parts = [np.empty(0, np.int64)]
    if "id" in by:
        rows = facts.by_id_tag.rows(keys.astype(np.uint32))
        parts.append(rows[shard.secret.keys_of(facts.rating_ids(rows)) == keys[0]])
    if "transaction" in by:  # a scan, since an index would cost memory for a rare question
        parts.append(np.flatnonzero(facts.ratings.rows["transaction"] == keys[0]))
    if "user" in by and users[0] != NONE:
        parts += [facts.by_rater.rows(users), facts.by_ratee.rows(users)]
    rows = _present(ratings, np.unique(np.concatenate(parts)))
    page = rows[np.argsort(-ratings["time_us"][rows], kind="stable")[:count]]
    return {"total": len(rows), "ratings": _described(shard, page)}


def transaction(shard: Shard, name: str, buyer: str, seller: str) -> dict[str, bool] | None:
    """None unless this shard has the transaction, or a rating that names it."""
    facts, keys = shard.facts, shard.secret.keys_of([name, buyer, seller])
    other, owner = facts.find_users(keys[1:])
    if NONE in (owner, other):
        return None
    trades, ratings = facts.trades.data, facts.ratings.data
    sold = _present(trades, facts.by_owner.rows(np.array([owner])))
    sold = sold[(trades["transaction"][sold] == keys[0]) & (trades["other"][sold] == other)]
    rated = _present(ratings, facts.by_rater.rows(np.array([other])))
    rated = rated[(ratings["transaction"][rated] == keys[0]) & (ratings["ratee"][rated] == owner)]
    flags = np.concatenate((trades["flags"][sold], facts.marks.data[rated]))
    return {"cancelled": bool(np.any(flags & layout.CANCELLED << LIVE))} if len(flags) else None


def _present(table: Array, rows: Ints) -> Ints:
    return np.asarray(rows[table["flags"][rows] & (DEAD | ERASING) == 0], np.int64)


def _described(shard: Shard, rows: Ints) -> list[dict[str, Any]]:
    facts, ratings = shard.facts, shard.facts.ratings.data.take(rows)
    names = facts.user_names(ratings["rater"]), facts.user_names(ratings["ratee"])
    sources, found = list(shard.clock.sources), []
    columns = facts.rating_ids(rows), *names, ratings, why_left_out(shard, rows)
    for name, rater, ratee, rating, left_out in zip(*columns, strict=True):
        why, reason = WHY[left_out], None
        if left_out == "waiting":
            deadline = format_duration(shard.settings.rating_deadline_us)
            why += f" It waits for one for up to {deadline} (`rating_deadline`)."
        elif left_out == "rejected" and rating["flags"] & (layout.OUTRANKED | layout.REUSED):
            reason = Reason.ID_REUSED.value
            why = "An earlier, different rating of this seller has the same id."
        number, position = divmod(int(rating["source"]), 1 << layout.POSITION_BITS)
        found.append(
            {
                "id": name,
                "status": "counted" if left_out in (None, "other_item") else left_out,
                "why": why,
                "reason": reason,
                "rater": rater,
                "ratee": ratee,
                "value": float(rating["value"]),
                "time": format_time(rating["time_us"]),
                "source": sources[number].locate(position),
            }
        )
    return found
