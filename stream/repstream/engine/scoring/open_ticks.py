"""Kernels that bring the events and provisional standings of open ticks into the live view."""

from repstream.engine import layout
from repstream.engine.layout import DEAD, NONE, SALE
from repstream.engine.rules import Rules
from repstream.engine.scoring.adding import is_on_time
from repstream.engine.storage.admission import find_user
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.pairs import find_pair, first_of_deal
from repstream.engine.storage.redo import redo_from
from repstream.engine.structures import lists
from repstream.engine.structures.index import wide
from repstream.native.compiled import Array, Floats, Ints, Row, kernel, leaf
from repstream.scores import earned


@kernel
def notice_ratings(facts: Arrays, rows: Ints) -> None:
    """Move the live `as_of` of these open ratings' sellers up to the ratings' ticks."""
    for row in rows:
        rating = facts.ratings[row]
        if not rating.flags & DEAD:
            seller = wide(facts.users[rating.ratee].seller)
            facts.sellers[seller].top = max(facts.sellers[seller].top, rating.tick + 1)
            redo_from(facts, seller, row, wide(layout.STALE))


@kernel
def notice_trades(facts: Arrays, rows: Ints, closed: int, folded_rows: int) -> None:
    """The same for open trades, which may also be what an earlier rating waits for."""
    for row in rows:
        trade = facts.trades[row]
        if trade.flags & DEAD or facts.users[trade.owner].seller == NONE:
            continue
        owner, other = wide(trade.owner), wide(trade.other)
        seller, flags = wide(facts.users[owner].seller), 0
        rated = find_pair(facts, owner, other)[1]
        returning = rated != NONE and facts.ratings[rated].flags & layout.RETURNING != 0
        if trade.flags & SALE or returning:
            flags = layout.CHANGED
        rated = NONE if rated == NONE else first_of_deal(facts, owner, other, trade.transaction)[0]
        if rated != NONE:
            if facts.ratings[rated].tick <= closed:
                flags |= layout.STALE | layout.DIVERGED
            elif returning or rated < folded_rows:
                flags |= layout.STALE
            redo_from(facts, seller, rated, flags)
        if flags:
            facts.sellers[seller].flags |= flags
            facts.sellers[seller].top = max(facts.sellers[seller].top, trade.tick + 1)


@leaf
def _restamp(
    facts: Arrays, rules: Rules, row: int, standing: Row, purse: float, folded_rows: int
) -> None:
    rating = facts.ratings[row]
    flags = rating.flags & ~layout.ESTABLISHED | layout.ESTABLISHED * standing.established
    changed = flags != rating.flags or standing.score != rating.rater_score
    rating.flags, rating.rater_score = flags, standing.score
    if rules.earned and is_on_time(rules, rating):
        extra = earned.extra_stake(purse, rules.full_stake)
        changed |= facts.stakes[row].extra != extra
        facts.stakes[row].extra = extra
    if changed and row < folded_rows:
        seller = wide(facts.users[rating.ratee].seller)
        facts.sellers[seller].flags |= layout.STALE
        redo_from(facts, seller, row, wide(layout.STALE))


@kernel
def preview_standings(
    facts: Arrays,
    rules: Rules,
    standings: Array,
    purses: Floats,
    closed: int,
    reach: int,
    folded_rows: int,
) -> None:
    """Stamp open ratings with provisional standings, and flag the sellers whose folds are stale."""
    for at in range(len(standings)):
        standing, purse = standings[at], purses[at] if len(purses) else 0.0
        rater = find_user(facts.users, facts.user_index, standing.rater)[1]
        ratee = find_user(facts.users, facts.user_index, standing.ratee)[1]
        row = NONE if rater == NONE or ratee == NONE else find_pair(facts, ratee, rater)[1]
        if row == NONE:
            continue
        if facts.ratings[row].tick > closed:
            _restamp(facts, rules, row, standing, purse, folded_rows)
        seller = facts.sellers[facts.users[ratee].seller]
        place, unseen = wide(seller.newest), wide(seller.open_rows)
        for _ in range(reach if facts.ratings[row].flags & layout.RETURNING else 0):
            if unseen == 0:
                break
            other = wide(facts.lists[place])
            if facts.ratings[other].tick > closed:
                unseen -= 1
                if facts.ratings[other].rater == rater:
                    _restamp(facts, rules, other, standing, purse, folded_rows)
            place = lists.earlier(facts.lists, place)
