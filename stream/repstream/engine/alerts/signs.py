"""Kernels that decide which warnings are up. docs/warnings.md has the rules in words.

They are judged on the day of the seller's latest rating, from the guarded state and a bounded
number of recent ratings.
"""

import math

import numpy as np

from repstream.engine import layout
from repstream.engine.alerts import runs
from repstream.engine.counting import verdicts
from repstream.engine.layout import DEAD, LAST_TICK, LIVE, NONE
from repstream.engine.rules import Rules
from repstream.engine.storage.arrays import Arrays
from repstream.engine.structures import lists
from repstream.engine.structures.index import first_places, wide
from repstream.native.compiled import Array, Bools, Ints, Row, kernel, leaf
from repstream.scores import guarded
from repstream.scores.guarded import NEGATIVE, NEUTRAL, POSITIVE
from repstream.times import DAY

NAMES = ("crowded_origin", "damped_surge", "flooding_rater", "sudden_fall")  # sorted; a bit each
CROWDED, SURGE, FLOOD, FALL = 1, 2, 4, 8
ALL = 15
CELLS_FROM = 4  # the bits from here on say which groups and sides surge

RECENT_DAYS = 30
RECENT_RATINGS = 256
FEWEST_RATINGS = 5
SURGE_EXCESS = 5.0  # ratings beyond the room that the guarded score gives
SURGE_SHIFT = 0.1
SURGE_EVIDENCE = 3.5  # a log-likelihood ratio
BURST_TIMES, BURST_MORE = 8.0, 10.0
FALL_DROP = 0.15
FALL_UNSHOWN = 0.1
FALL_EVIDENCE = 3.0
FALL_FEWEST = 2.5  # unhappy ratings
FLOOD_IN_MONTH, FLOOD_IN_DAY = 15, 8
CROWD_RATERS, CROWD_ONE_IN = 5, 20

_DAILY_SHARE = 1.0 - 0.5 ** (1.0 / guarded.RECENT_HALF_LIFE_DAYS)  # of R, at a steady rate
_BUCKETS = 512
_BLANK = np.zeros(1, layout.FOLD)


@leaf
def _fit(hits: float, count: float) -> float:
    """The log-likelihood of a share, at its best."""
    if hits <= 0.0 or hits >= count:
        return 0.0
    return hits * math.log(hits / count) + (count - hits) * math.log(1.0 - hits / count)


@leaf
def _evidence(hits: float, count: float, old_hits: float, old_count: float, rise: float) -> float:
    """How much likelier two shares are than one. 0 unless the new one is higher by `rise`."""
    if old_count < 1.0 or hits * old_count < (old_hits + rise * old_count) * count:
        return 0.0
    return _fit(hits, count) + _fit(old_hits, old_count) - _fit(hits + old_hits, count + old_count)


@leaf
def _of_side(table: Array, side: int) -> float:
    return float(table[0, side] + table[1, side])


@leaf
def _of_all(table: Array) -> float:
    return _of_side(table, NEGATIVE) + _of_side(table, NEUTRAL) + _of_side(table, POSITIVE)


@leaf
def _unhappy(table: Array) -> float:
    return _of_side(table, NEGATIVE) + _of_side(table, NEUTRAL) / 2


@leaf
def _has_fallen(fold: Row) -> bool:
    count, unhappy = _of_all(fold.recent), _unhappy(fold.recent)
    if unhappy < FALL_FEWEST:
        return False
    # Once the score has come down to the recent ratings, the fall is no news.
    if count - unhappy >= count * (fold.day_satisfied / fold.day_weight - FALL_UNSHOWN):
        return False
    ever, earlier = _unhappy(fold.total), _of_all(fold.total) - count
    return _evidence(unhappy, count, ever - unhappy, earlier, FALL_DROP) >= FALL_EVIDENCE


@leaf
def _damped_cells(fold: Row) -> int:
    cells = 0
    for group in range(2):
        for side in range(3):
            recent = fold.recent[group, side]
            # The usual volume is a floor under the room, and this a floor under that.
            least_room = fold.total[group, side] / max(1.0, fold.days * _DAILY_SHARE + 1.0)
            if recent - least_room >= SURGE_EXCESS:
                excess = recent * (1.0 - math.sqrt(guarded.surge(fold, group, side)))
                cells |= (excess >= SURGE_EXCESS) << (3 * group + side)
    return cells


@leaf
def _is_burst(fold: Row, days: Ints) -> bool:
    busiest, run = _of_all(fold.today), 0
    for at in range(len(days)):
        run = run + 1 if at and days[at] == days[at - 1] else 1
        busiest = max(busiest, run)
    usual = max(fold.ratings / fold.days, (_of_all(fold.recent) - busiest) * _DAILY_SHARE)
    return bool(busiest >= BURST_TIMES * usual + BURST_MORE)


@leaf
def _surging_cells(fold: Row, days: Ints) -> int:
    """An honest boom is damped too, but it comes by degrees and rates as others did before."""
    damped = _damped_cells(fold)
    if damped == 0 or _is_burst(fold, days):
        return damped
    cells, earlier = 0, _of_all(fold.total) - _of_all(fold.recent)
    for cell in range(6):
        if damped >> cell & 1:
            group, side = cell // 3, cell % 3
            count = fold.recent[group, 0] + fold.recent[group, 1] + fold.recent[group, 2]
            before = _of_side(fold.total, side) - _of_side(fold.recent, side)
            evidence = _evidence(fold.recent[group, side], count, before, earlier, SURGE_SHIFT)
            cells |= (evidence >= SURGE_EVIDENCE) << cell
    return cells


@kernel
def flooding(days: Ints, raters: Ints) -> Bools:
    """Which of these recent ratings come from a flooding rater."""
    first, size = first_places(raters), len(raters)
    tallies, floods = np.zeros((size, 3), np.int64), np.zeros(size, np.bool_)
    for at in range(size):
        tally = tallies[first[at]]  # in the month, on the rater's latest day, and that day
        tally[0] += 1
        tally[1] = tally[1] + 1 if tally[2] == days[at] else 1
        tally[2] = days[at]
        floods[first[at]] |= tally[0] >= FLOOD_IN_MONTH or tally[1] >= FLOOD_IN_DAY
    for at in range(size):
        floods[at] = floods[first[at]]
    return floods


@kernel
def crowding(raters: Ints, origins: Ints) -> Bools:
    """Which of these recent ratings come from a crowded origin."""
    pairs, size = np.empty(len(raters), np.int64), len(raters)
    rater, origin = first_places(raters), first_places(origins)
    for at in range(size):
        pairs[at] = origin[at] * size + rater[at]
    pair, heads, everyone = first_places(pairs), np.zeros(size, np.int64), 0
    for at in range(size):
        everyone += rater[at] == at
        heads[origin[at]] += pair[at] == at and origins[at] != 0
    crowded = np.empty(size, np.bool_)
    for at in range(size):
        crowded[at] = heads[origin[at]] >= max(CROWD_RATERS, everyone / CROWD_ONE_IN)
    return crowded


@leaf
def _any(flags: Bools) -> bool:
    found = False
    for flag in flags:
        found |= flag
    return found


@kernel
def signs_of(fold: Row, days: Ints, raters: Ints, origins: Ints, wanted: int) -> int:
    """The bits of the warnings that are up, given a seller's fold and recent ratings."""
    if fold.ratings < FEWEST_RATINGS:
        return 0
    cells = _surging_cells(fold, days)
    signs = cells << CELLS_FROM | SURGE * (cells != 0) | FALL * _has_fallen(fold)
    if wanted & FLOOD and _any(flooding(days, raters)):
        signs |= FLOOD
    if wanted & CROWDED and _any(crowding(raters, origins)):
        signs |= CROWDED
    return signs


@kernel
def recent_rows(facts: Arrays, rules: Rules, seller: int, day: int) -> Ints:
    """The latest ratings that count up to this day, from a list that is in order."""
    reach, from_day = RECENT_RATINGS, day - RECENT_DAYS + 1
    while True:
        rows, at, place = np.empty(reach, np.int64), reach, wide(facts.sellers[seller].newest)
        while at and place != NONE:
            rating = facts.ratings[facts.lists[place]]
            if not rating.flags & DEAD and rating.time_us // DAY <= day:
                if rating.time_us < from_day * DAY:
                    break
                at -= 1
                rows[at] = facts.lists[place]
            place = lists.earlier(facts.lists, place)
        kept = verdicts.counted(rows[at:], verdicts.judge(facts, rules, rows[at:], LAST_TICK))
        if at or len(kept) >= RECENT_RATINGS:
            return kept[max(0, len(kept) - RECENT_RATINGS) :]
        reach *= 2


@kernel
def rows_after(facts: Arrays, seller: int, day: int) -> Ints:
    """A seller's ratings of later days, from a list that is in order."""
    count, place = 0, wide(facts.sellers[seller].newest)
    while place != NONE:
        rating = facts.ratings[facts.lists[place]]
        if not rating.flags & DEAD and rating.time_us // DAY <= day:
            break
        count += 1
        place = lists.earlier(facts.lists, place)
    rows = np.empty(count, np.int64)
    lists.read(facts.lists, wide(facts.sellers[seller].newest), rows, facts.ratings)
    return rows


@kernel
def columns_of(facts: Arrays, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """Each rating's day, rater and origin."""
    days, origins = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        days[at], origins[at] = facts.ratings[rows[at]].time_us // DAY, facts.origins[rows[at]]
    return days, verdicts.principals(facts, rows, LAST_TICK), origins


@kernel
def _sides_of(facts: Arrays, rules: Rules, rows: Ints) -> Ints:
    sides = np.empty(len(rows), np.int64)
    for at in range(len(rows)):
        sides[at] = guarded.side_of(facts.ratings[rows[at]].value, (rules.low + rules.high) / 2)
    return sides


@kernel
def _recent_signs(facts: Arrays, rules: Rules, fold: Row, seller: int, wanted: int) -> int:
    rows = recent_rows(facts, rules, seller, wide(fold.day))
    days, raters, origins = columns_of(facts, rows)
    signs = signs_of(fold, days, raters, origins, wanted)
    if rules.follows_earned and runs.has_bad_run(fold, raters, _sides_of(facts, rules, rows)):
        signs |= FALL
    return signs


@leaf
def _suspected(facts: Arrays, fold: Row, seller: int, buckets: Array) -> int:
    """A cheap look that clears most sellers of FLOOD and CROWDED, and never a guilty one."""
    # A flood's ratings after the first add under a quarter each to T.
    repeats = fold.ratings - _of_all(fold.total) >= 0.75 * (FLOOD_IN_DAY - 1)
    from_us = (fold.day - RECENT_DAYS + 1) * DAY
    place = wide(facts.sellers[seller].newest)
    for at in range(len(buckets)):
        buckets[at] = 0
    counts, suspected = buckets.view(np.uint8), 0
    for _ in range(RECENT_RATINGS):
        if place == NONE:
            return suspected
        row = facts.lists[place]
        rating = facts.ratings[row]
        if rating.time_us < from_us and not rating.flags & DEAD:
            return suspected
        origin = facts.origins[row]
        if origin:
            counts[origin % _BUCKETS] += 1
            suspected |= CROWDED * (counts[origin % _BUCKETS] >= CROWD_RATERS)
        if repeats and not rating.flags & DEAD:
            group = facts.groups[rating.rater, LIVE]
            bucket = _BUCKETS + (group - 1 if group else rating.rater) % _BUCKETS
            counts[bucket] += 1
            suspected |= FLOOD * (counts[bucket] >= FLOOD_IN_DAY)
        place = lists.earlier(facts.lists, place)
    return CROWDED | FLOOD if repeats else CROWDED


@kernel
def current_signs(facts: Arrays, rules: Rules, folds: Array, sellers: Ints, today: Ints) -> Ints:
    signs, buckets = np.zeros(len(sellers), np.int64), np.empty(2 * _BUCKETS // 8, np.int64)
    for at in range(len(sellers)):
        seller, fold = sellers[at], folds[sellers[at], LIVE]
        if fold.ratings < FEWEST_RATINGS or today[at] - fold.day >= RECENT_DAYS:
            continue
        verdicts.put_in_order(facts, seller)
        suspected = _suspected(facts, fold, seller, buckets)
        from_us = (fold.day - RECENT_DAYS + 1) * DAY
        if rules.follows_earned and runs.may_have_bad_run(facts, rules, seller, from_us):
            suspected |= FALL
        if suspected or _damped_cells(fold):
            signs[at] = _recent_signs(facts, rules, fold, seller, suspected)
        else:
            signs[at] = FALL * _has_fallen(fold)
    return signs


@kernel
def closed_signs(facts: Arrays, rules: Rules, folds: Array, seller: int) -> int:
    """The signs on the latest day of the closed view, from a list that is in order."""
    return _recent_signs(facts, rules, folds[seller, layout.CLOSED], seller, wide(ALL))


@kernel
def daily_signs(
    facts: Arrays, rules: Rules, bases: Array, rows: Ints, from_day: int, wanted: int
) -> Ints:
    """For all of a seller's rows: the signs at each day's last rating, from `from_day` on.

    `bases` has the folds of the ratings that have left under `history`, or is empty.
    """
    days, raters, origins = columns_of(facts, rows)
    first, size = first_places(raters), len(rows)
    latest, rated_on = np.empty(size, np.int64), np.empty(size, np.int64)
    given, possible = np.zeros(size, np.int64), 0
    for at in range(size):
        latest[first[at]] = rows[at]
        given[first[at]] += 1
        possible |= FLOOD * (given[first[at]] >= FLOOD_IN_DAY) | CROWDED * (origins[at] != 0)
    wanted &= possible  # these two are dear to look for on every day
    signs, folds, start = np.zeros(size, np.int64), _BLANK.copy(), 0
    if size and len(bases):
        folds[0] = bases[facts.users[facts.ratings[rows[0]].ratee].seller]
    midpoint, sides = (rules.low + rules.high) / 2, _sides_of(facts, rules, rows)
    for at in range(size):
        fold = folds[0]  # each time, since a row alone does not keep its array alive
        rating, rater, end = facts.ratings[rows[at]], first[at], at + 1
        repeat = 1.0 if rater == at else guarded.repeat_factor(days[at] - rated_on[rater])
        rated_on[rater], fold.ratings = days[at], fold.ratings + 1
        group = guarded.ESTABLISHED if rating.flags & layout.ESTABLISHED else guarded.NEWCOMER
        last_side = guarded.side_of(facts.ratings[latest[rater]].value, midpoint)
        guarded.add_rating(fold, days[at], group, sides[at], repeat, last_side)
        if days[at] < from_day or (end < size and days[end] == days[at]):
            continue
        start = max(start, end - RECENT_RATINGS)
        while days[start] <= days[at] - RECENT_DAYS:
            start += 1
        recent = slice(start, end)
        if wanted or _unhappy(fold.recent) >= FALL_FEWEST or _damped_cells(fold):
            fold.day_weight, fold.day_satisfied = guarded.sums(fold)
            signs[at] = signs_of(fold, days[recent], raters[recent], origins[recent], wanted)
        if rules.follows_earned and runs.has_bad_run(fold, raters[recent], sides[recent]):
            signs[at] |= FALL
    return signs


@kernel
def counted_rows(facts: Arrays, rules: Rules, seller: int) -> Ints:
    rows = verdicts.all_rows(facts, seller)
    return verdicts.counted(rows, verdicts.judge(facts, rules, rows, LAST_TICK))


@kernel
def past_signs(facts: Arrays, rules: Rules, bases: Array, sellers: Ints, from_days: Ints) -> Ints:
    """Every surge and fall that was up at the end of a day, from each seller's day on."""
    signs = np.zeros(len(sellers), np.int64)
    for at in range(len(sellers)):
        rows = counted_rows(facts, rules, sellers[at])
        for each in daily_signs(facts, rules, bases, rows, from_days[at], wide(0)):
            signs[at] |= each
    return signs
