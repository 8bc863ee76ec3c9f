"""Kernels for the close of a tick: its trades and ratings take effect."""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting.verdicts import trades_of, view_of
from repstream.engine.layout import DEAD, LIVE, NONE, SALE
from repstream.engine.rules import Rules
from repstream.engine.storage.admission import mention
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.pairs import first_of_deal
from repstream.engine.storage.redo import redo_from
from repstream.engine.storage.trades import is_first_sale
from repstream.engine.structures.index import wide
from repstream.native.compiled import Array, Ints, Keys, Row, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch


@leaf
def _meet(user: Row, partner: int) -> None:
    if user.partner == layout.NO_PARTNER and user.key != partner:
        user.partner = partner
    elif user.partner != partner and user.key != partner:
        user.partner = layout.MANY_PARTNERS


@kernel
def meet(facts: Arrays, users: Ints, partners: Keys) -> None:
    """Record who traded with whom, as far as being established needs it."""
    for at in range(len(users)):
        prefetch(facts.users, users[min(at + AHEAD, len(users) - 1)])
        _meet(facts.users[users[at]], partners[at])


@kernel
def meet_raters(facts: Arrays, rows: Ints) -> None:
    """The same for the ratees of ratings that stand for their own trade."""
    for row in rows:
        rating = facts.ratings[row]
        _meet(facts.users[rating.ratee], facts.users[rating.rater].key)


@kernel
def count_sales(facts: Arrays, rows: Ints, horizon: int, step: int) -> None:
    """Add `step` to the seller's count for each trade. Of its versions only the first counts."""
    view = view_of(horizon)
    hidden = DEAD | layout.ERASING if view == LIVE else DEAD
    for row in rows:
        trade = facts.trades[row]
        counts = trade.flags & (SALE | hidden | layout.CANCELLED << view) == SALE
        if counts and trade.tick <= horizon:
            seller = facts.sellers[facts.users[trade.owner].seller]
            seller.sales[view] += step * is_first_sale(facts, row, view)


@kernel
def close_trades(facts: Arrays, rules: Rules, rows: Ints, tick: int) -> None:
    for at in range(len(rows)):
        trade, soon = facts.trades[rows[at]], facts.trades[rows[min(at + AHEAD, len(rows) - 1)]]
        prefetch(facts.users, soon.owner)
        prefetch(facts.users, soon.other)
        if trade.flags & DEAD:
            continue
        owner = facts.users[trade.owner]
        _meet(owner, facts.users[trade.other].key)
        # An earlier rating may have stood for this trade, or have met another version of it.
        came_first = rules.require_transaction and not rules.allow_imported
        if owner.seller == NONE or (came_first and not trade.flags & layout.VERSIONED):
            continue
        rated = first_of_deal(facts, wide(trade.owner), wide(trade.other), trade.transaction)[0]
        if rated != NONE and facts.ratings[rated].tick < tick:
            facts.sellers[owner.seller].flags |= layout.REFOLD
            redo_from(facts, wide(owner.seller), rated, wide(layout.REFOLD))


@kernel
def close_ratings(facts: Arrays, queued: Array, tick: int) -> Ints:
    """Gives the rows that this tick must decide on.

    A row is queued again when a copy of it turns up for an earlier tick.
    """
    rows, count = np.empty(len(queued), np.int64), 0
    for at in range(len(queued)):
        prefetch(facts.ratings, queued[min(at + 2 * AHEAD, len(queued) - 1)])
        prefetch(facts.users, facts.ratings[queued[min(at + AHEAD, len(queued) - 1)]].ratee)
        rating = facts.ratings[queued[at]]
        if rating.tick == tick:
            seller = wide(facts.users[rating.ratee].seller)
            facts.sellers[seller].open_rows -= 1
            # It is about to get its final stamps.
            redo_from(facts, seller, wide(queued[at]), wide(layout.REFOLD | layout.STALE))
            rows[count] = queued[at]
            count += not rating.flags & DEAD
    return rows[:count]


@kernel
def join_ratings(facts: Arrays, rules: Rules, rows: Ints, tick: int) -> Ints:
    """Mark the ratings whose trade is there. Gives each one's `trade_of`."""
    trades = trades_of(facts, rules, rows, tick)
    for at in range(len(rows)):
        if trades[at] >= 0:
            rating = facts.ratings[rows[at]]
            rating.flags |= layout.JOINED
            mention(facts.sellers, wide(facts.users[rating.ratee].seller), tick, rating.time_us)
    return trades
