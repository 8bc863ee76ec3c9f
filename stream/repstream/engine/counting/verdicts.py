"""Kernels that put one seller's ratings in order and say which of them count."""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import DEAD, ERASING, LAST_TICK, LIVE, NONE
from repstream.engine.rules import ANYONE, BUYERS, Rules
from repstream.engine.storage import versions
from repstream.engine.storage.admission import precedes
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.trades import (
    allows_item,
    expect_trades,
    find_trade,
    version_after,
    version_from,
)
from repstream.engine.structures import lists
from repstream.engine.structures.index import first_places, mix, wide
from repstream.native.compiled import Array, Bytes, Ints, Keys, inlined, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch

# Those before WAITING have their trade.
COUNTS, REPLACED, RETRACTED, BANNED, LINKED, CANCELLED, OTHER_ROLE, HELD = range(8)
WAITING, REJECTED, ABSENT = range(8, 11)
LEFT_OUT = (
    *(None, "replaced", "retracted", "banned", "linked", "cancelled", "other_role"),
    *("held", "waiting", "rejected"),
)
NO_TRADE, TOO_LATE, TOO_EARLY, WRONG_ITEM = -1, -2, -3, -4
_SHORT_RUN = 12


@inlined
def _first_known(facts: Arrays, rules: Rules, root: int, version: int, horizon: int) -> int:
    """A trade's first version from this one on, among ticks up to `horizon`, or NONE."""
    while version != NONE:
        trade = facts.trades[version]
        if trade.tick <= horizon and not (horizon == LAST_TICK and trade.flags & ERASING):
            return version
        if trade.time_us // rules.tick_us > horizon:
            break
        version = version_after(facts, root, version)
    return NONE


@inlined
def stands_alone(facts: Arrays, rules: Rules, row: int) -> bool:
    """Whether a rating that finds no trade stands for its own."""
    imported = rules.allow_imported and facts.marks[row] & layout.IMPORTED != 0
    return imported or not rules.require_transaction


@inlined
def _serving(
    facts: Arrays, rules: Rules, row: int, root: int, span_us: tuple[int, int], horizon: int
) -> int:
    """The first version within this span that allows the rating's item, or why there is none."""
    found, version = NO_TRADE, version_from(facts, root, span_us[0])
    while True:
        version = _first_known(facts, rules, root, version, horizon)
        if version == NONE or facts.trades[version].time_us > span_us[1]:
            return found
        if allows_item(facts, version, row):
            return version
        found, version = WRONG_ITEM, version_after(facts, root, version)


@leaf
def trade_of(facts: Arrays, rules: Rules, row: int, horizon: int) -> int:
    """The rating's trade among ticks up to `horizon`, or why there is none."""
    rating, alone = facts.ratings[row], stands_alone(facts, rules, row)
    root = find_trade(facts, wide(rating.ratee), wide(rating.rater), rating.transaction)[1]
    span_us = rating.time_us - rules.deadline_us, rating.time_us + rules.grace_us
    if alone:  # it takes its own trade wherever that lies in time
        span_us = wide(0), wide(layout.UP_TO_DATE)
    found = _serving(facts, rules, row, root, span_us, horizon)
    if found >= 0 or alone or root == NONE:
        return found
    if rules.revise and rating.flags & layout.OUTRANKED:  # the deadline is its first version's
        from_us = versions.first_version_us(facts, row, horizon) - rules.deadline_us
        found = _serving(facts, rules, row, root, (from_us, span_us[1]), horizon)
    if found != NO_TRADE:
        return found
    version = _first_known(facts, rules, root, version_from(facts, root, wide(0)), horizon)
    if version == NONE:
        return NO_TRADE
    return TOO_LATE if facts.trades[version].time_us < rating.time_us else TOO_EARLY


@kernel
def trades_of(facts: Arrays, rules: Rules, rows: Ints, horizon: int) -> Ints:
    trades = np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        if at + 2 * AHEAD < len(rows):
            expect_trades(facts, rows[at + 2 * AHEAD], rows[at + AHEAD])
        trades[at] = trade_of(facts, rules, rows[at], horizon)
    return trades


@leaf
def view_of(horizon: int) -> int:
    """The live view sees every tick."""
    return LIVE if horizon == LAST_TICK else layout.CLOSED


@inlined
def _may_revise(facts: Arrays, rules: Rules, row: int) -> bool:
    return rules.revise and versions.is_revision(facts, row)


@inlined
def _finds_trade(facts: Arrays, rules: Rules, row: int) -> bool:
    if trade_of(facts, rules, row, wide(LAST_TICK)) >= 0:
        return True
    # Under `history` an edit outlasts the trade that it met. Then no erasure can take that.
    met = rules.revise and facts.ratings[row].flags & layout.JOINED != 0
    return met and trade_of(facts, rules, row, wide(LAST_TICK - 1)) < 0


@inlined
def verdict_of(facts: Arrays, rules: Rules, row: int, horizon: int) -> int:
    """Everything but REPLACED, which depends on the seller's other ratings."""
    rating, view = facts.ratings[row], view_of(horizon)
    live = view == LIVE
    if rating.flags & DEAD or rating.tick > horizon or (live and rating.flags & ERASING):
        return ABSENT
    outranked = live and rating.flags & layout.OUTRANKED != 0
    if rating.flags & layout.REJECTED or (outranked and not _may_revise(facts, rules, row)):
        return REJECTED
    parties = facts.users[rating.rater].flags | facts.users[rating.ratee].flags
    # An erasure that is not yet due may be about to take the trade that a rating had met.
    has_trade = rating.flags & layout.JOINED != 0 and not (live and parties & layout.ERASED)
    needs_trade = not (has_trade or stands_alone(facts, rules, row))
    if needs_trade and not (live and _finds_trade(facts, rules, row)):
        return WAITING
    if rating.flags & (layout.RETRACTED << view):
        return RETRACTED
    if facts.users[rating.rater].flags & (layout.BANNED << view):
        return BANNED
    group = facts.groups[rating.rater, view]
    if group != 0 and group == facts.groups[rating.ratee, view]:
        return LINKED
    if facts.marks[row] & (layout.CANCELLED << view):
        return CANCELLED
    if rules.rated != ANYONE:
        trade = trade_of(facts, rules, row, horizon)
        bought = trade >= 0 and not facts.trades[trade].flags & layout.SALE
        if bought != (rules.rated == BUYERS):
            return OTHER_ROLE
    # Last, so that it says that nothing else keeps the rating out.
    return HELD if facts.marks[row] & (layout.HELD << view) else COUNTS


@kernel
def judge(facts: Arrays, rules: Rules, rows: Ints, horizon: int) -> Bytes:
    """A verdict for each of one seller's sorted rows."""
    verdicts, returning = np.empty(len(rows), np.uint8), False
    for at in range(len(rows) - 1, max(len(rows) - 2 * AHEAD, 0) - 1, -1):
        prefetch(facts.users, facts.ratings[rows[at]].rater)
    for at in range(len(rows) - 1, -1, -1):
        if at >= 2 * AHEAD:
            prefetch(facts.users, facts.ratings[rows[at - 2 * AHEAD]].rater)
        verdicts[at] = verdict_of(facts, rules, rows[at], horizon)
        returning |= facts.ratings[rows[at]].flags & layout.RETURNING != 0
    if returning:
        for at in replaced(
            facts, rules, rows, verdicts, wide(COUNTS), wide(COUNTS), np.bool_(False)
        ):
            verdicts[at] = REPLACED
    return verdicts


@kernel
def replaced(
    facts: Arrays, rules: Rules, rows: Ints, kinds: Bytes, low: int, high: int, by_item: np.bool_
) -> Ints:
    """Among the sorted rows whose kind lies from `low` to `high`: the places of those replaced.

    A later rating by the rater replaces one of the same trade, or under `revise` of the same id.
    """
    places, count = np.empty(len(rows), np.int64), 0
    for at in range(len(rows) - 1, -1, -1):
        places[count] = at
        count += low <= kinds[at] <= high and facts.ratings[rows[at]].flags & layout.RETURNING != 0
    keys, ids = np.empty(count * (1 + rules.revise), np.int64), count * rules.revise
    for at in range(count):
        row, rating = rows[places[at]], facts.ratings[rows[places[at]]]
        item = facts.details[row, 0] >> layout.TAG_SHIFT if by_item and len(facts.details) else 0
        keys[at] = mix(mix(wide(rating.rater), rating.transaction), item)
        if rules.revise:
            keys[ids + at] = versions.id_key(facts, row)
    newest, found = first_places(keys), 0
    for at in range(count):
        places[found] = places[at]
        found += newest[at] != at or newest[ids + at] != ids + at
    return places[:found]


@kernel
def counted(rows: Ints, verdicts: Bytes) -> Ints:
    kept, count = np.empty(len(rows), np.int64), 0
    for at in range(len(rows)):
        if verdicts[at] == COUNTS:
            kept[count] = rows[at]
            count += 1
    return kept[:count]


@inlined
def principal_of(facts: Arrays, row: int, view: int) -> int:
    """The user that a rating speaks for: one member stands for a group of linked accounts."""
    rater = wide(facts.ratings[row].rater)
    group = wide(facts.groups[rater, view])
    return group - 1 if group else rater


@kernel
def principals(facts: Arrays, rows: Ints, horizon: int) -> Keys:
    users = np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        users[at] = principal_of(facts, rows[at], view_of(horizon))
    return users


@leaf
def _merge(facts: Arrays, rows: Ints, spare: Ints, start: int, middle: int, end: int) -> None:
    for at in range(start, middle):
        spare[at] = rows[at]
    left, right, at = start, middle, start
    while left < middle:
        if right < end and precedes(facts, rows[right], spare[left]):
            rows[at] = rows[right]
            right += 1
        else:
            rows[at] = spare[left]
            left += 1
        at += 1


@kernel
def sort_rows(facts: Arrays, rows: Ints) -> None:
    sort_with(facts, rows, np.empty(len(rows), np.int64))


@leaf
def sort_with(facts: Arrays, rows: Ints, spare: Ints) -> None:
    """A merge sort that takes linear time on rows that are nearly in order, as is usual."""
    for at in range(1, len(rows)):
        row, place = rows[at], at
        while place % _SHORT_RUN and precedes(facts, row, rows[place - 1]):
            rows[place] = rows[place - 1]
            place -= 1
        rows[place] = row
    width = _SHORT_RUN
    while width < len(rows):
        for middle in range(width, len(rows), 2 * width):
            if precedes(facts, rows[middle], rows[middle - 1]):
                _merge(facts, rows, spare, middle - width, middle, min(middle + width, len(rows)))
        width *= 2


@leaf
def first_from(ratings: Array, rows: Array, time_us: int) -> int:
    """The place among these sorted rows of the first at or after this time."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ratings[rows[middle]].time_us < time_us else (low, middle)
    return low


@kernel
def newest_rows(facts: Arrays, seller: int, count: int) -> Ints:
    """The last entries of a seller's list, in order. They are put back so, for next time."""
    rows, newest = np.empty(count, np.int64), wide(facts.sellers[seller].newest)
    lists.read(facts.lists, newest, rows, facts.ratings)
    sort_rows(facts, rows)
    lists.write(facts.lists, newest, rows)
    return rows


@kernel
def all_rows(facts: Arrays, seller: int) -> Ints:
    """A seller's ratings in order."""
    facts.upkeep[seller].in_order = facts.sellers[seller].rows
    return newest_rows(facts, seller, wide(facts.sellers[seller].rows))


@kernel
def put_in_order(facts: Arrays, seller: int) -> None:
    """Sort a seller's list, going back only as far as its new rows belong."""
    new = wide(facts.sellers[seller].rows - facts.upkeep[seller].in_order)
    if new == 0:
        return
    place = wide(facts.sellers[seller].newest)
    oldest = wide(facts.lists[place])
    for _ in range(new):
        if precedes(facts, wide(facts.lists[place]), oldest):
            oldest = wide(facts.lists[place])
        place = lists.earlier(facts.lists, place)
    while place != NONE and precedes(facts, oldest, wide(facts.lists[place])):
        new += 1
        place = lists.earlier(facts.lists, place)
    newest_rows(facts, seller, new)
    facts.upkeep[seller].in_order = facts.sellers[seller].rows


@kernel
def open_rows(facts: Arrays, seller: int, closed: int) -> Ints:
    """A seller's ratings in ticks after `closed`, unsorted. They lie near the end of the list."""
    at = wide(facts.sellers[seller].open_rows)
    place = wide(facts.sellers[seller].newest)
    rows = np.empty(at, np.int64)
    while at:
        if facts.ratings[facts.lists[place]].tick > closed:
            at -= 1
            rows[at] = facts.lists[place]
        place = lists.earlier(facts.lists, place)
    return rows
