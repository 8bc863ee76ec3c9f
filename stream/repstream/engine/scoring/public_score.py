"""Kernels that read a seller's score at a tick's end, and move the public score toward it."""

import numpy as np

from repstream.engine import layout
from repstream.engine.keys import draw
from repstream.engine.layout import CLOSED
from repstream.engine.rules import Rules
from repstream.engine.storage.admission import SELLERS, Arrays
from repstream.native.compiled import Array, Floats, Ints, Row, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch
from repstream.scores import guarded, public
from repstream.times import DAY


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
