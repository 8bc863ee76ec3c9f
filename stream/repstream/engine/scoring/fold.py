"""Kernels that fold ratings into a seller's Sporas and guarded scores.

A new rater's rating extends the fold. Anything else starts it over. Both go through `_add`, so
they agree to the bit.
"""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import CHANGED, CLOSED, DIVERGED, LIVE, REFOLD, STALE
from repstream.engine.rules import Rules
from repstream.engine.storage.admission import SELLERS, TRADES, Arrays, find_pair, precedes
from repstream.engine.structures.index import by_group, first_places, wide
from repstream.native.compiled import Array, Bools, Ints, Row, inlined, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch
from repstream.scores import guarded, sporas
from repstream.times import DAY

_EMPTY = np.zeros(1, layout.FOLD)


@inlined
def _side(facts: Arrays, rules: Rules, row: int) -> int:
    return guarded.side_of(facts.ratings[row].value, (rules.low + rules.high) / 2)


@inlined
def _add(
    facts: Arrays, rules: Rules, fold: Row, row: int, repeat: float, latest: int, horizon: int
) -> None:
    """Add a rating that counts. `latest` is the row of its rater's latest one."""
    rating = facts.ratings[row]
    if fold.ratings == 0:
        fold.deviation = sporas.FIRST_DEVIATION
    fold.ratings += 1
    fold.last = row
    if not rules.require_transaction:
        no_trades = facts.sizes[TRADES] == 0
        fold.own_trades += no_trades or verdicts.trade_of(facts, rules, row, horizon) < 0
    if row == latest:
        strength = sporas.strength(rating.value, rules.low, rules.high)
        fold.sporas, fold.deviation = sporas.update(
            fold.sporas, fold.deviation, rating.rater_score, strength, rules.theta
        )
    group = guarded.ESTABLISHED if rating.flags & layout.ESTABLISHED else guarded.NEWCOMER
    side, last_side = _side(facts, rules, row), _side(facts, rules, latest)
    guarded.add_rating(fold, rating.time_us // DAY, group, side, repeat, last_side)


@inlined
def _count_join(rules: Rules, fold: Row, rating: Row, verdict: int, closed: int) -> None:
    fold.joined += verdict < verdicts.WAITING
    fold.waiting += verdict == verdicts.WAITING
    if rules.require_transaction and rating.tick <= closed:  # the closed list may have it already
        fold.waiting -= not rating.flags & (layout.JOINED | layout.REJECTED | layout.DEAD)


@inlined
def _is_new_rater(facts: Arrays, row: int, horizon: int) -> bool:
    """Or a rater whose other ratings lie in this tick or later ones, and so are yet to come."""
    rating = facts.ratings[row]
    if facts.groups[rating.rater, verdicts.view_of(horizon)]:
        return False
    if not rating.flags & layout.RETURNING:
        return True
    earliest = find_pair(facts, wide(rating.ratee), wide(rating.rater))[1]
    return bool(row == earliest and rating.tick == horizon)


@leaf
def _extend(facts: Arrays, rules: Rules, fold: Row, rows: Ints, closed: int, horizon: int) -> bool:
    """False, with the fold half done, unless all that count are new raters' and come last."""
    for row in rows:
        rating = facts.ratings[row]
        verdict = wide(verdicts.verdict_of(facts, rules, row, horizon))
        _count_join(rules, fold, rating, verdict, closed)
        if rating.flags & layout.CONFLICT and horizon == layout.LAST_TICK:
            return False
        if verdict != verdicts.COUNTS:
            continue
        if not _is_new_rater(facts, row, horizon):
            return False
        if fold.ratings and not precedes(facts, fold.last, row):
            return False
        _add(facts, rules, fold, row, 1.0, row, horizon)
    return True


@kernel
def _refold(facts: Arrays, rules: Rules, fold: Row, seller: int, closed: int, horizon: int) -> None:
    """Fold a seller's whole history into an empty fold."""
    everything = verdicts.all_rows(facts, seller)
    found = verdicts.judge(facts, rules, everything, horizon)
    for at in range(len(everything)):
        _count_join(rules, fold, facts.ratings[everything[at]], wide(found[at]), closed)
    rows = verdicts.counted(everything, found)
    first = first_places(verdicts.principals(facts, rows, horizon))
    latest, last_day = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        latest[first[at]] = rows[at]
    for at in range(len(rows)):
        rater, day = first[at], facts.ratings[rows[at]].time_us // DAY
        repeat = 1.0 if rater == at else guarded.repeat_factor(day - last_day[rater])
        last_day[rater] = day
        _add(facts, rules, fold, rows[at], repeat, latest[rater], horizon)


@kernel
def _by_seller(facts: Arrays, rows: Ints, again: Ints) -> tuple[Ints, Ints, Ints]:
    """The sellers of `rows` and `again`, each once, with their rows grouped and the bounds."""
    owners = np.empty(len(rows) + len(again), np.int64)
    for at in range(len(owners)):
        if at < len(rows):
            owners[at] = facts.users[facts.ratings[rows[at]].ratee].seller
        else:
            owners[at] = again[at - len(rows)]
    group, count = first_places(owners), 0
    for at in range(len(owners)):
        if group[at] == at:
            owners[count], group[at] = owners[at], count
            count += 1
        else:
            group[at] = group[group[at]]
    grouped, bounds = by_group(group[: len(rows)], count)
    for at in range(len(rows)):
        grouped[at] = rows[grouped[at]]
    return owners[:count], grouped, bounds


@inlined
def _expect(facts: Arrays, fold: Row, rows: Ints) -> None:
    prefetch(facts.ratings, fold.last)
    for row in rows:
        prefetch(facts.users, facts.ratings[row].rater)


@kernel
def _fold_sellers(
    facts: Arrays,
    rules: Rules,
    folds: Array,
    empty: Array,
    rows: Ints,
    again: Ints,
    closed: int,
    horizon: int,
) -> tuple[Ints, Bools, int]:
    view = verdicts.view_of(horizon)
    sellers, grouped, bounds = _by_seller(facts, rows, again)
    started_over, refolded_rows = np.zeros(len(sellers), np.bool_), 0
    spare, own_folds = np.empty(len(rows), np.int64), folds[:, view]
    for at in range(len(sellers)):
        if at + AHEAD < len(sellers):
            prefetch(own_folds, sellers[at + AHEAD])
            prefetch(facts.sellers, sellers[at + AHEAD])
            _expect(facts, own_folds[sellers[at + 2]], grouped[bounds[at + 2] : bounds[at + 3]])
        seller, fold = sellers[at], folds[sellers[at], view]
        flags, new = facts.sellers[seller].flags, grouped[bounds[at] : bounds[at + 1]]
        done = not flags & (STALE if view == LIVE else REFOLD)
        if done:
            verdicts.sort_with(facts, new, spare)
            done = _extend(facts, rules, fold, new, closed, horizon)
        if not done and view == LIVE and not flags & (DIVERGED | REFOLD):
            folds[seller, LIVE] = folds[seller, CLOSED]
            pending = verdicts.open_rows(facts, seller, closed)
            verdicts.sort_rows(facts, pending)
            done = _extend(facts, rules, fold, pending, closed, horizon)
            refolded_rows += len(pending) if done else 0
        if not done:
            folds[seller, view] = empty[0]
            _refold(facts, rules, fold, seller, closed, horizon)
            refolded_rows += facts.sellers[seller].rows
        fold.day_weight, fold.day_satisfied = guarded.sums(fold)
        started_over[at] = not done
        flags = flags & ~STALE if view == LIVE else flags & ~REFOLD | STALE
        facts.sellers[seller].flags = flags | CHANGED
    return sellers, started_over, refolded_rows


def fold_sellers(
    facts: Arrays, rules: Rules, folds: Array, rows: Ints, closed: int, view: int
) -> tuple[Ints, Bools, int]:
    """Bring a view up to date with these new rows, and with every seller flagged for it.

    Gives the sellers touched, for each whether their whole history was folded again, and how
    many rows went through a fold that started over.
    """
    flags = facts.sellers["flags"][: facts.sizes[SELLERS]]
    again = np.flatnonzero(flags & (STALE if view == LIVE else REFOLD))
    horizon = layout.LAST_TICK if view == LIVE else closed
    return _fold_sellers(facts, rules, folds, _EMPTY, rows, again, closed, horizon)
