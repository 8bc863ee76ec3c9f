"""Kernels that read a seller's score at a tick's end, and move the public score toward it."""

import numpy as np

from repstream.engine import layout
from repstream.engine.keys import draw
from repstream.engine.layout import CLOSED
from repstream.engine.rules import Rules
from repstream.engine.storage.arrays import SELLERS, Arrays, Folds
from repstream.engine.structures.index import wide
from repstream.native.compiled import Array, Floats, Ints, Row, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch
from repstream.scores import earned, guarded, public
from repstream.times import DAY


@leaf
def day_of(rules: Rules, tick: int) -> int:
    return ((tick + 1) * rules.tick_us - 1) // DAY


@kernel
def guarded_scores(folds: Array, rules: Rules, sellers: Ints, ticks: Ints, view: int) -> Floats:
    """The guarded score of each seller at the end of their tick, or NaN."""
    scores = np.empty(len(sellers), np.float64)
    for at in range(len(sellers)):
        fold = folds[sellers[at], view]
        idle_days = day_of(rules, ticks[at]) - fold.day
        score = guarded.score(fold.day_weight, fold.day_satisfied, idle_days)[0]
        scores[at] = score if fold.ratings else np.nan
    return scores


@kernel
def earned_scores(
    folds: Folds, rules: Rules, sellers: Ints, ticks: Ints, view: int
) -> tuple[Floats, Floats, Floats]:
    """The same for the earned score, its stars and the weight behind them."""
    scores, stars = np.empty(len(sellers), np.float64), np.empty(len(sellers), np.float64)
    weights = np.empty(len(sellers), np.float64)
    for at in range(len(sellers)):
        fold = folds.earned[sellers[at], view]
        score = earned.score(fold, day_of(rules, ticks[at]), rules.half_life_days)[0]
        scores[at] = score if folds.guarded[sellers[at], view].ratings else np.nan
        stars[at] = earned.stars(fold, rules.low, rules.high)
        idle_days = day_of(rules, ticks[at]) - fold.day
        weights[at] = fold.day_weight * earned.fade(
            fold.day_weight, idle_days, rules.half_life_days
        )
    return scores, stars, weights


@leaf
def count_arrivals(facts: Arrays, follows: Array, rows: Ints, tick: int) -> None:
    """For `follow`: revisions change a score, but not the number of ratings."""
    for row in rows:
        rating = facts.ratings[row]
        is_news = rating.tick == tick and not rating.flags & layout.REJECTED
        follows[facts.users[rating.ratee].seller].arrivals += is_news


@leaf
def _follow(
    seller: Row,
    follow: Row,
    ratings: int,
    hidden: tuple[float, float, float],
    draws: tuple[Array, int, int],
) -> None:
    """`hidden` is the score, its denominator, and the stars on 0..1 or NaN."""
    (score, weight, stars), (key, drawn_for, tick) = hidden, draws
    chance, is_sound = 1.0, not seller.flags & layout.REDRAW
    if is_sound and not np.isnan(seller.public) and np.isnan(stars) == np.isnan(follow.stars):
        gap = abs(score - seller.public)
        gap = gap if np.isnan(stars) else max(gap, abs(stars - follow.stars))
        changes = max(wide(follow.arrivals), abs(ratings - follow.ratings))
        chance = public.redraw_chance(gap, weight, changes)
    if draw(key, drawn_for, tick) < chance:
        seller.public = public.redraw(score, weight, draw(key, drawn_for ^ 1, tick))
        follow.stars, follow.ratings, follow.arrivals = stars, ratings, 0
        seller.flags &= ~layout.REDRAW
        if not np.isnan(stars):
            follow.stars = public.redraw(stars, weight, draw(key, drawn_for ^ 2, tick))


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
    facts: Arrays,
    rules: Rules,
    folds: Folds,
    follows: Array,
    trails: Array,
    key: Array,
    ticks: tuple[int, int],
) -> None:
    """Move every seller's public score through the ticks from the first to the last."""
    closed_folds, marks = folds.guarded[:, CLOSED], trails[:, ticks[0] % layout.TRAIL_TICKS, 0]
    for index in range(facts.sizes[SELLERS]):
        soon = min(index + AHEAD, facts.sizes[SELLERS] - 1)
        prefetch(closed_folds["ratings"], soon)
        prefetch(closed_folds["day"], soon)
        prefetch(marks, soon)
        prefetch(facts.users, facts.sellers[soon].user)
        seller, fold, stars = facts.sellers[index], closed_folds[index], np.nan
        if fold.ratings == 0:
            seller.public, seller.pace_sum, seller.public_ticks = np.nan, 0.0, 0
            continue
        if rules.earned:
            prefetch(folds.earned[:, CLOSED], soon)
            stars = earned.stars(folds.earned[index, CLOSED], rules.low, rules.high)
            stars = (stars - rules.low) / (rules.high - rules.low)
        drawn_for = 0 if rules.shared_draw else facts.users[seller.user].key
        for tick in range(ticks[0], ticks[1] + 1):
            day = day_of(rules, tick)
            if rules.follows_earned:
                hidden, weight = earned.score(
                    folds.earned[index, CLOSED], day, rules.half_life_days
                )
            else:
                hidden, weight = guarded.score(fold.day_weight, fold.day_satisfied, day - fold.day)
                hidden = hidden if rules.follows_guarded else seller.followed
            seller.public_ticks += 1
            if not np.isnan(hidden) and rules.public_rule == public.FOLLOW:
                draws = key, drawn_for, tick
                _follow(seller, follows[index], wide(fold.ratings), (hidden, weight, stars), draws)
            elif not np.isnan(hidden):
                _move(rules, seller, fold.ratings, hidden, weight, draw(key, drawn_for, tick))
            trails[index, tick % layout.TRAIL_TICKS, 0] = _trail_mark(seller.public)
            trails[index, tick % layout.TRAIL_TICKS, 1] = _trail_mark(hidden)
