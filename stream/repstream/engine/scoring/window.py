"""Kernels that tally a seller's raters inside the window, for the mean and median."""

import numpy as np

from repstream.engine.counting import verdicts
from repstream.engine.rules import Rules
from repstream.engine.storage.arrays import Arrays
from repstream.engine.structures.index import first_places, mix, wide
from repstream.native.compiled import Array, Floats, Ints, kernel, leaf
from repstream.scores.rolling import TALLY, mean_and_median


@leaf
def _after(tally: Array, left: int, right: int) -> bool:
    a, b = tally[left], tally[right]
    return bool(a.value > b.value or (a.value == b.value and a.ratings > b.ratings))


@kernel
def _sorted(tally: Array) -> Array:
    """A Shell sort: tallies are short unless the scale is continuous, and it compiles quickly."""
    order = np.empty(len(tally), np.int64)
    for at in range(len(tally)):
        order[at] = at
    gap = len(tally)
    while gap > 1:
        gap = max(1, gap * 4 // 9)
        for at in range(gap, len(tally)):
            entry, place = order[at], at
            while place >= gap and _after(tally, order[place - gap], entry):
                order[place] = order[place - gap]
                place -= gap
            order[place] = entry
    result = np.empty(len(tally), TALLY)
    for at in range(len(tally)):
        result[at] = tally[order[at]]
    return result


@kernel
def condense(tally: Array) -> Array:
    """Merge equal entries, drop empty ones and sort by value. `tally` is used up."""
    if len(tally) == 1 and tally[0].raters:
        return tally
    keys = np.empty(len(tally), np.int64)
    for at in range(len(tally)):
        bits = wide(np.float64(tally[at].value).view(np.int64))
        keys[at] = mix(mix(tally[at].ratings, tally[at].ratings), bits)
    first, count = first_places(keys), 0
    for at in range(len(tally)):
        if first[at] != at:
            tally[first[at]].raters += tally[at].raters
    for at in range(len(tally)):
        if first[at] == at and tally[at].raters:
            tally[count] = tally[at]
            count += 1
    return _sorted(tally[:count])


@kernel
def tally_of(facts: Arrays, rules: Rules, rows: Ints, as_of_us: int, horizon: int) -> Array:
    """The tally of those among a seller's sorted rows that count and lie in the window."""
    start = 0
    while start < len(rows) and facts.ratings[rows[start]].time_us < as_of_us - rules.window_us:
        start += 1
    # A revision is later than what it replaces, so older rows cannot change these verdicts.
    kept = verdicts.counted(rows[start:], verdicts.judge(facts, rules, rows[start:], horizon))
    first = first_places(verdicts.principals(facts, kept, horizon))
    tally = np.zeros(len(kept), TALLY)
    for at in range(len(kept)):
        entry = tally[first[at]]
        entry.value, entry.raters = facts.ratings[kept[at]].value, 1
        entry.ratings += 1
    return condense(tally)


@kernel
def window_scores(
    facts: Arrays, rules: Rules, sellers: Ints, as_of_us: Ints, horizon: int
) -> tuple[Floats, Floats, Ints]:
    """Each seller's mean, median and number of raters."""
    means, medians = np.empty(len(sellers), np.float64), np.empty(len(sellers), np.float64)
    raters = np.empty(len(sellers), np.int64)
    for at in range(len(sellers)):
        rows = verdicts.all_rows(facts, sellers[at])
        tally = tally_of(facts, rules, rows, as_of_us[at], horizon)
        means[at], medians[at], raters[at] = mean_and_median(
            tally, rules.frequency_floor, rules.unfair_billionths
        )
    return means, medians, raters
