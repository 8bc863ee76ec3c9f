"""Kernels that add one rating to a seller's folds. Every way of folding goes through them."""

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import NEVER_BEFORE
from repstream.engine.rules import Rules
from repstream.engine.storage.arrays import TRADES, Arrays
from repstream.native.compiled import Row, inlined, leaf
from repstream.scores import earned, guarded, sporas
from repstream.times import DAY


@inlined
def side_of(facts: Arrays, rules: Rules, row: int) -> int:
    return guarded.side_of(facts.ratings[row].value, (rules.low + rules.high) / 2)


@inlined
def group_of(rating: Row) -> int:
    return guarded.ESTABLISHED if rating.flags & layout.ESTABLISHED else guarded.NEWCOMER


@inlined
def repeat_after(gap_days: int) -> float:
    return 1.0 if gap_days >= NEVER_BEFORE else guarded.repeat_factor(gap_days)


@inlined
def is_on_time(rules: Rules, rating: Row) -> bool:
    """Only such a rating stakes and earns: its rater's shard cannot tell a late one from a copy."""
    return bool(rating.time_us // rules.tick_us == rating.tick)


@inlined
def add_to_guarded(
    facts: Arrays, rules: Rules, fold: Row, row: int, gap_days: int, horizon: int
) -> None:
    """And to the counts. `gap_days` is the time since this rater last rated the seller."""
    rating, side = facts.ratings[row], side_of(facts, rules, row)
    if fold.ratings == 0:
        fold.deviation = sporas.FIRST_DEVIATION
    fold.ratings += 1
    fold.last = row
    if verdicts.stands_alone(facts, rules, row):
        no_trades = facts.sizes[TRADES] == 0
        fold.own_trades += no_trades or verdicts.trade_of(facts, rules, row, horizon) < 0
    repeat = repeat_after(gap_days)
    guarded.add_rating(fold, rating.time_us // DAY, group_of(rating), side, repeat, side)


@inlined
def add_to_sporas(rules: Rules, fold: Row, rating: Row) -> None:
    strength = sporas.strength(rating.value, rules.low, rules.high)
    fold.sporas, fold.deviation = sporas.update(
        fold.sporas, fold.deviation, rating.rater_score, strength, rules.theta
    )


@inlined
def stake_of(facts: Arrays, row: int, closed: int, view: int) -> tuple[float, float, float]:
    """A rating's trust, the savings staked on it, and the `repeat` that those were paid for.

    Taking a rating out may raise the `repeat` of the next, which must not raise its savings' worth.
    """
    rating, stake = facts.ratings[row], facts.stakes[row]
    # Apart, linked accounts could put one's savings on a target and spare the other's.
    extra = 0.0 if facts.groups[rating.rater, view] else stake.extra
    paid_repeat = repeat_after(stake.paid - 1) if stake.paid else 0.0
    return 1.0 - facts.distrust[row], extra, 1.0 if rating.tick > closed else paid_repeat


@inlined
def add_to_earned(
    facts: Arrays, rules: Rules, fold: Row, row: int, gap_days: int, ticks: tuple[int, int, int]
) -> None:
    """`gap_days` is the time since this rater last rated the seller on this side.

    `ticks` are the last closed one, the view's horizon, and the one now closing or NONE.
    """
    rating, (closed, horizon, closing) = facts.ratings[row], ticks
    if rating.tick == closing and is_on_time(rules, rating):
        facts.stakes[row].paid = 1 + min(gap_days, NEVER_BEFORE)
    trust, extra, paid_repeat = stake_of(facts, row, closed, verdicts.view_of(horizon))
    amount = earned.offer(trust, repeat_after(gap_days), extra, paid_repeat)
    day, side = rating.time_us // DAY, side_of(facts, rules, row)
    earned.add_offer(fold, day, side, amount, rating.value, rules.half_life_days)


@inlined
def waits(facts: Arrays, rules: Rules, row: int, verdict: int, closed: int) -> int:
    """What a rating adds to the live count of those that wait, beyond the closed list."""
    rating, waiting = facts.ratings[row], int(verdict == verdicts.WAITING)
    if rating.tick > closed or verdicts.stands_alone(facts, rules, row):
        return waiting
    return waiting - int(not rating.flags & (layout.JOINED | layout.REJECTED | layout.DEAD))


@leaf
def sum_up(rules: Rules, fold: Row, earned_fold: Row) -> None:
    fold.day_weight, fold.day_satisfied = guarded.sums(fold)
    if rules.earned:
        earned.sum_up(earned_fold)
