"""Kernels that find the ratings whose part in the sums has changed."""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import NONE
from repstream.engine.rules import Rules
from repstream.engine.storage.arrays import Arrays
from repstream.engine.structures import lists
from repstream.engine.structures.index import wide
from repstream.engine.summary.sums import ABSENT, CHANGE, COUNTS, HELD, OUT
from repstream.native.compiled import Array, Bytes, Ints, inlined, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch


@kernel
def _rows_from(facts: Arrays, seller: int, from_us: int) -> Ints:
    """A seller's ratings from this time on, in order."""
    if from_us <= 0:
        return verdicts.all_rows(facts, seller)
    verdicts.put_in_order(facts, seller)
    count, place = 0, wide(facts.sellers[seller].newest)
    while place != NONE and facts.ratings[facts.lists[place]].time_us >= from_us:
        count, place = count + 1, lists.earlier(facts.lists, place)
    rows = np.empty(count, np.int64)
    lists.read(facts.lists, wide(facts.sellers[seller].newest), rows, facts.ratings)
    return rows


@kernel
def _states_of(facts: Arrays, rules: Rules, rows: Ints, horizon: int) -> Bytes:
    """Unlike the scores, a summary has a rating for each item of a trade."""
    states, returning = np.empty(len(rows), np.uint8), False
    for at in range(len(rows)):
        prefetch(facts.users, facts.ratings[rows[min(at + 2 * AHEAD, len(rows) - 1)]].rater)
        verdict = verdicts.verdict_of(facts, rules, rows[at], horizon)
        if verdict in (verdicts.COUNTS, verdicts.HELD):
            states[at] = COUNTS if verdict == verdicts.COUNTS else HELD
            returning |= facts.ratings[rows[at]].flags & layout.RETURNING != 0
        else:
            states[at] = OUT if verdict < verdicts.WAITING else ABSENT
    # A held rating may be replaced by any later one, but replaces only those that are held too.
    for state in range(HELD, COUNTS + 1 if returning else HELD):
        for at in verdicts.replaced(
            facts, rules, rows, states, state, wide(COUNTS), np.bool_(True)
        ):
            states[at] = OUT if states[at] == state else states[at]
    return states


@kernel
def changes_of(
    facts: Arrays,
    rules: Rules,
    sellers: Ints,
    from_us: Ints,
    horizon: int,
    known: tuple[Bytes, Array],
    in_full: bool,
) -> Array:
    """Judge each seller's ratings from a time on, and note their states and domains in `known`.

    Ratings of items that may have changed and changed back are among the changes too: another
    copy of this shard may have seen them in between, and told the item's home.
    """
    (states, domains), count = known, 0
    for seller in sellers:
        count += facts.sellers[seller].rows
    changes, count = np.empty(count, CHANGE), 0
    for place in range(len(sellers)):
        rows = _rows_from(facts, sellers[place], from_us[place])
        found = _states_of(facts, rules, rows, horizon)
        for at in range(len(rows)):
            row, change = rows[at], changes[count]
            change.row, change.seller = row, sellers[place]
            change.states[0], change.states[1], states[row] = states[row], found[at], found[at]
            change.domains[0] = change.domains[1] = 0
            if len(domains):
                domain = _domain_of(facts, rules, row, horizon) if found[at] == COUNTS else 0
                change.domains[0], change.domains[1], domains[row] = domains[row], domain, domain
            stirred = in_full and _take_stirred(facts, row, from_us[place] <= 0)
            moved = change.domains[0] != change.domains[1]
            count += stirred or moved or change.states[0] != change.states[1]
    return changes[:count].copy()


@inlined
def _domain_of(facts: Arrays, rules: Rules, row: int, horizon: int) -> int:
    trade = verdicts.trade_of(facts, rules, row, horizon)
    return wide(facts.baskets[trade, layout.DOMAIN]) if trade >= 0 else 0


@inlined
def _take_stirred(facts: Arrays, row: int, whole_seller: bool) -> bool:
    if not len(facts.details) or not facts.details[row, 0]:
        return False
    if facts.marks[row] & layout.STIRRED:
        facts.marks[row] ^= layout.STIRRED
        return True
    return whole_seller or facts.ratings[row].flags & layout.RETURNING != 0


@leaf
def crossing_in(
    ratings: Array, rows: Array, windows_us: Ints, ends_us: tuple[int, int], found: Ints
) -> int:
    """Fill `found` with those sorted `rows` that enter or leave a window between its two ends."""
    count = done = 0
    for window_us in windows_us[::-1]:
        start = max(done, verdicts.first_from(ratings, rows, min(ends_us) - window_us))
        done = verdicts.first_from(ratings, rows, max(ends_us) - window_us)
        for at in range(start, done):
            found[count], count = rows[at], count + 1
    return count


@kernel
def crossing(facts: Arrays, sellers: Ints, windows_us: Ints, old_us: Ints, new_us: Ints) -> Ints:
    """The same for small sellers, whose lists are short enough to read."""
    total = most = 0
    for seller in sellers:
        total, most = total + facts.sellers[seller].rows, max(most, facts.sellers[seller].rows)
    found, spare, count = np.empty(total, np.int64), np.empty(most, np.int32), 0
    for at in range(len(sellers)):
        verdicts.put_in_order(facts, sellers[at])
        rows = spare[: facts.sellers[sellers[at]].rows]
        place = wide(facts.sellers[sellers[at]].newest)
        for entry in range(len(rows) - 1, -1, -1):
            rows[entry], place = facts.lists[place], lists.earlier(facts.lists, place)
        ends_us = old_us[at], new_us[at]
        count += crossing_in(facts.ratings, rows, windows_us, ends_us, found[count:])
    return found[:count].copy()
