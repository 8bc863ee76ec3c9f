"""Brings sellers' folds up to date with new ratings, and with changes to old ones.

A new rater's rating extends a small seller's fold, and anything else starts it over on a new
track. A big seller's track is kept. All go through `adding`, so they agree to the bit.
"""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import (
    CHANGED,
    CLOSED,
    DIVERGED,
    LIVE,
    NEVER_BEFORE,
    NONE,
    REFOLD,
    STALE,
)
from repstream.engine.rules import Rules
from repstream.engine.scoring import adding, big_sellers, track
from repstream.engine.scoring.big_sellers import BigSellers
from repstream.engine.scoring.track import HEAD
from repstream.engine.storage.admission import precedes
from repstream.engine.storage.arrays import Arrays, Folds
from repstream.engine.storage.facts import Facts
from repstream.engine.storage.pairs import find_pair
from repstream.engine.storage.redo import redo_from
from repstream.engine.structures.index import by_group, first_places, wide
from repstream.native.compiled import Array, Ints, Row, inlined, kernel, leaf
from repstream.native.cores import share_count, side_by_side
from repstream.native.intrinsics import AHEAD, prefetch
from repstream.scores import earned

_Ticks = tuple[int, int, int]  # as in `add_to_earned`
_NO_SNAPSHOTS = 2**62


def fold_sellers(
    facts: Facts, rules: Rules, big: BigSellers, rows: Ints, closed: int, view: int, closing: bool
) -> Ints:
    """Bring a view up to date with these new rows, and with every seller flagged for it.

    `closing` says that the tick `closed` is closing now. Gives the sellers touched.
    """
    again = (facts.sellers.rows["flags"] & (STALE if view == LIVE else REFOLD) != 0).nonzero()[0]
    ticks = closed, layout.LAST_TICK if view == LIVE else closed, closed if closing else NONE

    def fold(share: tuple[Ints, Ints]) -> tuple[Ints, int]:
        return _fold_small_sellers(
            facts.arrays, rules, facts.all_folds, *share, ticks, big_sellers.BIG_SELLER_ROWS
        )

    touched, work = zip(*side_by_side(fold, _shares(facts, rows, again)), strict=True)
    sellers: Ints = np.concatenate(touched)
    big.refolded_rows += sum(work)
    for seller in sellers[big.among(sellers)].tolist():
        kept = big.current(seller, closed, view, ticks[2])
        facts.folds.data[seller, view] = kept.track.folds[HEAD]
        facts.folds.data["joined"][seller, view] = kept.joined
        facts.folds.data["waiting"][seller, view] = kept.waiting
        if rules.earned:
            facts.earned_folds.data[seller, view] = kept.track.earned_folds[HEAD]
    return sellers


def _shares(facts: Facts, rows: Ints, again: Ints) -> list[tuple[Ints, Ints]]:
    """No two have a seller in common, and a fold writes only to its own seller and ratings."""
    if (count := share_count(len(rows))) == 1:
        return [(rows, again)]
    of_rows = facts.ratings.data["ratee"][rows] % count
    of_again = facts.sellers.data["user"][again] % count
    return [(rows[of_rows == share], again[of_again == share]) for share in range(count)]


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
def _extend(
    facts: Arrays, rules: Rules, fold: Row, earned_fold: Row, rows: Ints, ticks: _Ticks
) -> bool:
    """False, with the folds half done, unless all that count are new raters' and come last."""
    closed, horizon, _ = ticks
    for row in rows:
        rating = facts.ratings[row]
        verdict = wide(verdicts.verdict_of(facts, rules, row, horizon))
        fold.joined += verdict < verdicts.WAITING
        fold.waiting += adding.waits(facts, rules, row, verdict, closed)
        may_share_id = layout.CONFLICT | layout.RETURNING * rules.revise
        if rating.flags & may_share_id and horizon == layout.LAST_TICK:
            return False
        if verdict != verdicts.COUNTS:
            continue
        if not _is_new_rater(facts, row, horizon):
            return False
        if fold.ratings and fold.last != NONE and not precedes(facts, fold.last, row):
            return False
        adding.add_to_guarded(facts, rules, fold, row, wide(NEVER_BEFORE), horizon)
        adding.add_to_sporas(rules, fold, rating)
        if rules.earned:
            adding.add_to_earned(facts, rules, earned_fold, row, wide(NEVER_BEFORE), ticks)
    adding.sum_up(rules, fold, earned_fold)
    return True


@kernel
def fold_afresh(
    facts: Arrays, rules: Rules, folds: Folds, seller: int, rows: Ints, ticks: _Ticks
) -> track.Track:
    """A track of these rows, which are the seller's first, with the folds at its head."""
    fresh = track.new_track(len(rows), wide(_NO_SNAPSHOTS))
    track.start(fresh, folds, seller)
    found = track.fold_rows(facts, rules, fresh, rows, wide(0), ticks)
    fresh.folds[HEAD].joined += found.joined
    fresh.folds[HEAD].waiting = found.waiting
    return fresh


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
def _expect(facts: Arrays, rules: Rules, fold: Row, rows: Ints) -> None:
    prefetch(facts.ratings, fold.last)
    for row in rows:
        prefetch(facts.users, facts.ratings[row].rater)
        if rules.earned:
            prefetch(facts.stakes, row)


@kernel
def _fold_small_sellers(
    facts: Arrays, rules: Rules, folds: Folds, rows: Ints, again: Ints, ticks: _Ticks, big: int
) -> tuple[Ints, int]:
    """Of a big seller it only notes what has changed. Also gives the rows folded again."""
    view, refolded_rows = verdicts.view_of(ticks[1]), 0
    redo = wide(STALE if view == LIVE else REFOLD)
    sellers, grouped, bounds = _by_seller(facts, rows, again)
    spare, own_folds = np.empty(len(rows), np.int64), folds.guarded[:, view]
    all_earned: Array = folds.earned if rules.earned else np.zeros((1, 2), earned.STATE)
    for at in range(len(sellers)):
        if at + AHEAD < len(sellers):
            prefetch(own_folds, sellers[at + AHEAD])
            prefetch(all_earned[:, view], sellers[at + AHEAD] * rules.earned)
            prefetch(facts.sellers, sellers[at + AHEAD])
            soon = grouped[bounds[at + 2] : bounds[at + 3]]
            _expect(facts, rules, own_folds[sellers[at + 2]], soon)
        seller, new = sellers[at], grouped[bounds[at] : bounds[at + 1]]
        flags, own_earned = facts.sellers[seller].flags, all_earned[seller * rules.earned]
        facts.sellers[seller].flags = flags & ~redo | CHANGED | STALE * (view == CLOSED)
        if facts.sellers[seller].rows >= big:
            for row in new:
                redo_from(facts, seller, row, redo)
            continue
        if not flags & redo:
            verdicts.sort_with(facts, new, spare)
            if _extend(facts, rules, own_folds[seller], own_earned[view], new, ticks):
                continue
        if view == LIVE and not flags & (DIVERGED | REFOLD):
            own_folds[seller], own_earned[LIVE] = folds.guarded[seller, CLOSED], own_earned[CLOSED]
            pending = verdicts.open_rows(facts, seller, ticks[0])
            verdicts.sort_rows(facts, pending)
            if _extend(facts, rules, own_folds[seller], own_earned[view], pending, ticks):
                refolded_rows += len(pending)
                continue
        fresh = fold_afresh(facts, rules, folds, seller, verdicts.all_rows(facts, seller), ticks)
        own_folds[seller], own_earned[view] = fresh.folds[HEAD], fresh.earned_folds[HEAD]
        refolded_rows += facts.sellers[seller].rows
    return sellers, refolded_rows
