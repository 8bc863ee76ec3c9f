"""Kernels for the close of a tick: trades, standings and the public score's move."""

import numpy as np

from repstream.compiled import Array, Floats, Ints, Keys, Row, kernel, leaf
from repstream.engine import layout, lists
from repstream.engine.admission import SELLERS, Arrays, find_pair, find_user, mention
from repstream.engine.index import wide
from repstream.engine.keys import draw
from repstream.engine.layout import CLOSED, DEAD, LIVE, NONE, SALE
from repstream.engine.rules import Rules
from repstream.engine.trades import is_first_sale
from repstream.engine.verdicts import trades_of, view_of
from repstream.intrinsics import AHEAD, prefetch
from repstream.scores import guarded, public
from repstream.times import DAY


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
def count_sales(facts: Arrays, rows: Ints, horizon: int) -> None:
    """Add these trades to their sellers' count. Of one trade's versions only the first counts."""
    view = view_of(horizon)
    hidden = DEAD | layout.ERASING if view == LIVE else DEAD
    for row in rows:
        trade = facts.trades[row]
        if trade.flags & (SALE | hidden) == SALE and trade.tick <= horizon:
            seller = facts.sellers[facts.users[trade.owner].seller]
            seller.sales[view] += is_first_sale(facts, row, hidden)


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
        if owner.seller == NONE or rules.require_transaction:
            continue
        # An earlier rating may have stood for this trade.
        rated = find_pair(facts, wide(trade.owner), wide(trade.other))[1]
        if rated != NONE and (
            facts.ratings[rated].tick < tick or facts.ratings[rated].flags & layout.RETURNING
        ):
            facts.sellers[owner.seller].flags |= layout.REFOLD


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
            facts.sellers[facts.users[rating.ratee].seller].open_rows -= 1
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


@leaf
def _day_of(rules: Rules, tick: int) -> int:
    return ((tick + 1) * rules.tick_us - 1) // DAY


@kernel
def guarded_scores(folds: Array, rules: Rules, sellers: Ints, ticks: Ints, view: int) -> Floats:
    """The guarded score of each seller at the end of their tick, or NaN."""
    scores = np.empty(len(sellers), np.float64)
    for at in range(len(sellers)):
        fold = folds[sellers[at], view]
        idle_days = _day_of(rules, ticks[at]) - fold.day
        score = guarded.score(fold.day_weight, fold.day_satisfied, idle_days)[0]
        scores[at] = score if fold.ratings else np.nan
    return scores


@leaf
def _move(rules: Rules, seller: Row, ratings: int, hidden: float, weight: float, u: float) -> None:
    if np.isnan(seller.public):
        seller.public = rules.public_start
    if rules.public_rule == public.STEP:
        seller.public = public.step(seller.public, hidden, weight, u)
    elif rules.public_rule == public.EXACT:
        seller.public = hidden
    else:
        pace = ratings / seller.public_ticks
        seller.public = public.hiper(
            rules.public_rule, seller.public, seller.pace_sum, hidden, pace, rules.public_alpha, u
        )
        seller.pace_sum += pace


@leaf
def _trail_mark(score: float) -> int:
    return 0 if np.isnan(score) else 1 + int(min(max(score, 0.0), 1.0) * layout.TRAIL_UNIT + 0.5)


@kernel
def move_public(
    facts: Arrays, rules: Rules, folds: Array, trails: Array, key: Array, first: int, last: int
) -> None:
    """Move every seller's public score through the ticks from `first` to `last`."""
    closed_folds, marks = folds[:, CLOSED], trails[:, first % layout.TRAIL_TICKS, 0]
    for index in range(facts.sizes[SELLERS]):
        soon = min(index + AHEAD, facts.sizes[SELLERS] - 1)
        prefetch(closed_folds["ratings"], soon)
        prefetch(closed_folds["day"], soon)
        prefetch(marks, soon)
        prefetch(facts.users, facts.sellers[soon].user)
        seller, fold = facts.sellers[index], folds[index, CLOSED]
        if fold.ratings == 0:
            seller.public, seller.pace_sum, seller.public_ticks = np.nan, 0.0, 0
            continue
        drawn_for = 0 if rules.shared_draw else facts.users[seller.user].key
        for tick in range(first, last + 1):
            idle_days = _day_of(rules, tick) - fold.day
            hidden, weight = guarded.score(fold.day_weight, fold.day_satisfied, idle_days)
            if not rules.follows_guarded:
                hidden = seller.followed
            seller.public_ticks += 1
            if not np.isnan(hidden):
                _move(rules, seller, fold.ratings, hidden, weight, draw(key, drawn_for, tick))
            trails[index, tick % layout.TRAIL_TICKS, 0] = _trail_mark(seller.public)
            trails[index, tick % layout.TRAIL_TICKS, 1] = _trail_mark(hidden)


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
