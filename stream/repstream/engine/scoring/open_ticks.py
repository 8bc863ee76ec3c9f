"""Kernels that bring the events and provisional standings of open ticks into the live view."""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import DEAD, NONE, SALE
from repstream.engine.storage.admission import Arrays, find_pair, find_user
from repstream.engine.structures import lists
from repstream.engine.structures.index import wide
from repstream.native.compiled import Array, Ints, Row, kernel, leaf


@kernel
def notice_ratings(facts: Arrays, rows: Ints) -> None:
    """Move the live `as_of` of these open ratings' sellers up to the ratings' ticks."""
    for row in rows:
        rating = facts.ratings[row]
        if not rating.flags & DEAD:
            seller = facts.sellers[facts.users[rating.ratee].seller]
            seller.top = max(seller.top, rating.tick + 1)


@kernel
def notice_trades(facts: Arrays, rows: Ints, closed: int, folded_rows: int) -> None:
    """The same for open trades, which may also be what an earlier rating waits for."""
    for row in rows:
        trade = facts.trades[row]
        if trade.flags & DEAD or facts.users[trade.owner].seller == NONE:
            continue
        seller, flags = facts.sellers[facts.users[trade.owner].seller], 0
        if trade.flags & SALE:
            flags = layout.CHANGED
        rated = find_pair(facts, wide(trade.owner), wide(trade.other))[1]
        if rated != NONE:
            rating = facts.ratings[rated]
            if rating.flags & layout.RETURNING or (
                rating.transaction == trade.transaction and rating.tick <= closed
            ):
                flags |= layout.STALE | layout.DIVERGED
            elif rating.transaction == trade.transaction and rated < folded_rows:
                flags |= layout.STALE
        if flags:
            seller.flags |= flags
            seller.top = max(seller.top, trade.tick + 1)


@leaf
def _restamp(rating: Row, standing: Row, closed: int) -> bool:
    """True if the rating is open and had another standing."""
    flags = rating.flags & ~layout.ESTABLISHED | layout.ESTABLISHED * standing.established
    if rating.tick <= closed or (flags == rating.flags and standing.score == rating.rater_score):
        return False
    rating.flags, rating.rater_score = flags, standing.score
    return True


@kernel
def preview_standings(
    facts: Arrays, standings: Array, closed: int, reach: int, folded_rows: int
) -> Ints:
    """Stamp open ratings with provisional standings. Gives the sellers whose folds are stale."""
    changed, count = np.empty(len(standings), np.int64), 0
    for standing in standings:
        rater = find_user(facts.users, facts.user_index, standing.rater)[1]
        ratee = find_user(facts.users, facts.user_index, standing.ratee)[1]
        row = NONE if rater == NONE or ratee == NONE else find_pair(facts, ratee, rater)[1]
        if row == NONE:
            continue
        seller = facts.users[ratee].seller
        stamped = _restamp(facts.ratings[row], standing, closed) and row < folded_rows
        place = wide(facts.sellers[seller].newest)
        for _ in range(reach if facts.ratings[row].flags & layout.RETURNING else 0):
            if place == NONE:
                break
            other = facts.lists[place]
            if facts.ratings[other].rater == rater:
                stamped |= _restamp(facts.ratings[other], standing, closed) and other < folded_rows
            place = lists.earlier(facts.lists, place)
        if stamped:
            changed[count] = seller
            count += 1
    return changed[:count]
