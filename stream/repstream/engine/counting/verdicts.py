"""Kernels that put one seller's ratings in order and say which of them count."""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import DEAD, ERASING, LAST_TICK, LIVE, NONE
from repstream.engine.rules import ANYONE, BUYERS, Rules
from repstream.engine.storage.admission import precedes
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.trades import expect_trades, find_trade, version_after, version_from
from repstream.engine.structures import lists
from repstream.engine.structures.index import first_places, mix, wide
from repstream.native.compiled import Bytes, Ints, Keys, inlined, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch

# Those before WAITING have their trade.
COUNTS, REPLACED, RETRACTED, BANNED, LINKED, CANCELLED, OTHER_ROLE, HELD = range(8)
WAITING, REJECTED, ABSENT = range(8, 11)
LEFT_OUT = (
    *(None, "replaced", "retracted", "banned", "linked", "cancelled", "other_role"),
    *("held", "waiting", "rejected"),
)
NO_TRADE, TOO_LATE, TOO_EARLY = -1, -2, -3
_SHORT_RUN = 12


@inlined
def _first_known(facts: Arrays, rules: Rules, root: int, from_us: int, horizon: int) -> int:
    """A trade's first version from this time on, among ticks up to `horizon`, or NONE."""
    version = version_from(facts, root, from_us)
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


@leaf
def trade_of(facts: Arrays, rules: Rules, row: int, horizon: int) -> int:
    """The rating's trade among ticks up to `horizon`, or why there is none."""
    rating = facts.ratings[row]
    root = find_trade(facts, wide(rating.ratee), wide(rating.rater), rating.transaction)[1]
    if stands_alone(facts, rules, row):  # it takes its own trade wherever that lies in time
        version = _first_known(facts, rules, root, wide(0), horizon)
        return NO_TRADE if version == NONE else version
    version = _first_known(facts, rules, root, rating.time_us - rules.deadline_us, horizon)
    if version != NONE and facts.trades[version].time_us <= rating.time_us + rules.grace_us:
        return version
    version = _first_known(facts, rules, root, wide(0), horizon)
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
def verdict_of(facts: Arrays, rules: Rules, row: int, horizon: int) -> int:
    """Everything but REPLACED, which depends on the seller's other ratings."""
    rating, view = facts.ratings[row], view_of(horizon)
    live = view == LIVE
    if rating.flags & DEAD or rating.tick > horizon or (live and rating.flags & ERASING):
        return ABSENT
    if rating.flags & layout.REJECTED or (live and rating.flags & layout.OUTRANKED):
        return REJECTED
    parties = facts.users[rating.rater].flags | facts.users[rating.ratee].flags
    # An erasure that is not yet due may be about to take the trade that a rating had met.
    has_trade = rating.flags & layout.JOINED != 0 and not (live and parties & layout.ERASED)
    needs_trade = not (has_trade or stands_alone(facts, rules, row))
    if needs_trade and (not live or trade_of(facts, rules, row, horizon) < 0):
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
    verdicts = np.empty(len(rows), np.uint8)
    places, trades, count = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64), 0
    for at in range(len(rows) - 1, max(len(rows) - 2 * AHEAD, 0) - 1, -1):
        prefetch(facts.users, facts.ratings[rows[at]].rater)
    for at in range(len(rows) - 1, -1, -1):
        if at >= 2 * AHEAD:
            prefetch(facts.users, facts.ratings[rows[at - 2 * AHEAD]].rater)
        verdicts[at] = verdict_of(facts, rules, rows[at], horizon)
        rating = facts.ratings[rows[at]]
        if verdicts[at] == COUNTS and rating.flags & layout.RETURNING:
            places[count], trades[count] = at, mix(wide(rating.rater), rating.transaction)
            count += 1
    if count:
        newest = first_places(trades[:count])
        for at in range(count):
            if newest[at] != at:
                verdicts[places[at]] = REPLACED
    return verdicts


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
