"""The mean and median of some sellers, small or big."""

import numpy as np

from repstream.engine.layout import LAST_TICK, LIVE
from repstream.engine.rules import Rules
from repstream.engine.scoring.big_sellers import BigSellers
from repstream.engine.scoring.window import window_scores
from repstream.engine.storage.facts import Facts
from repstream.native.compiled import Floats, Ints
from repstream.native.cores import in_parts
from repstream.scores.rolling import mean_and_median

_ROWS_PER_SELLER = 10  # what a tally costs before its first row


def means_and_medians(
    facts: Facts, rules: Rules, big: BigSellers, sellers: Ints, as_of_us: Ints, at: tuple[int, int]
) -> tuple[Floats, Floats, Ints]:
    """Also gives the numbers of raters. `at` is the last closed tick and the view."""
    (closed, view), large = at, big.among(sellers)
    means, medians = np.empty(len(sellers)), np.empty(len(sellers))
    raters, small = np.empty(len(sellers), np.int64), np.delete(np.arange(len(sellers)), large)
    horizon = LAST_TICK if view == LIVE else closed

    def score(part: slice) -> None:
        places = small[part]
        means[places], medians[places], raters[places] = window_scores(
            facts.arrays, rules, sellers[places], as_of_us[places], horizon
        )

    in_parts(score, facts.sellers.data["rows"][sellers[small]] + _ROWS_PER_SELLER)
    for place in large.tolist():
        tally = big.current(int(sellers[place]), closed, view).tally(int(as_of_us[place]))
        means[place], medians[place], raters[place] = mean_and_median(
            tally, rules.frequency_floor, rules.unfair_billionths
        )
    return means, medians, raters
