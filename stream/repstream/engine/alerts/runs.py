"""The run of complaints that raises `sudden_fall` under `hidden=earned`.

That score is slow to show a scam, so the warning weighs the very latest ratings: Page's CUSUM
test of a scam against the seller's own earlier ratings.
"""

import math

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import DEAD, LAST_TICK, LIVE, NONE
from repstream.engine.rules import Rules
from repstream.engine.storage.arrays import Arrays
from repstream.engine.structures import lists
from repstream.engine.structures.index import wide
from repstream.native.compiled import Ints, Row, leaf
from repstream.scores import guarded
from repstream.scores.guarded import NEGATIVE, NEUTRAL, POSITIVE

LONGEST = 32  # ratings
FEWEST_UNHAPPY = 3  # raters
EVIDENCE = 5.5  # a log-likelihood ratio
SATISFIED_LEAD = 3  # a run reaches back no further than to where praise leads by this much
FEWEST_EARLIER = 5.0
MOST_UNHAPPY_EARLIER = 0.25

_IN_A_SCAM = (0.75, 0.15, 0.10)  # the shares of the sides
_PRIOR_RATINGS = (1.6, 0.4, 8.0)  # added to a seller's earlier ones, so that few prove little
_STEADY_RECENT = 27.0  # R at about 1.3 ratings a day


@leaf
def _evidence(fold: Row, run: tuple[int, int, int]) -> float:
    """How much likelier the run is from a scam than from the seller as they were before it."""
    earlier = (
        max(0.0, fold.total[0, NEGATIVE] + fold.total[1, NEGATIVE] - run[NEGATIVE]),
        max(0.0, fold.total[0, NEUTRAL] + fold.total[1, NEUTRAL] - run[NEUTRAL]),
        max(0.0, fold.total[0, POSITIVE] + fold.total[1, POSITIVE] - run[POSITIVE]),
    )
    count = earlier[0] + earlier[1] + earlier[2]
    if count < FEWEST_EARLIER or count - earlier[POSITIVE] > MOST_UNHAPPY_EARLIER * count:
        return 0.0
    evidence, everything = 0.0, count + _PRIOR_RATINGS[0] + _PRIOR_RATINGS[1] + _PRIOR_RATINGS[2]
    for side in range(3):
        share = (earlier[side] + _PRIOR_RATINGS[side]) / everything
        evidence += run[side] * math.log(_IN_A_SCAM[side] / share)
    return evidence


@leaf
def _needed(fold: Row) -> float:
    """A busy seller has more chances of a bad run, so it takes that much more."""
    recent = 0.0
    for side in range(3):
        recent += fold.recent[0, side] + fold.recent[1, side]
    return EVIDENCE + math.log(max(1.0, recent / _STEADY_RECENT))


@leaf
def has_bad_run(fold: Row, raters: Ints, sides: Ints) -> bool:
    """Of a seller's recent ratings, oldest first. Only each rater's latest is weighed."""
    negative = neutral = positive = 0
    for at in range(len(sides) - 1, max(len(sides) - LONGEST, 0) - 1, -1):
        rated_since = False
        for later in range(at + 1, len(sides)):
            rated_since |= raters[later] == raters[at]
        if rated_since:
            continue
        negative += sides[at] == NEGATIVE
        neutral += sides[at] == NEUTRAL
        positive += sides[at] == POSITIVE
        if positive - negative - neutral >= SATISFIED_LEAD:
            return False
        enough = sides[at] != POSITIVE and negative + neutral >= FEWEST_UNHAPPY
        if enough and _evidence(fold, (negative, neutral, positive)) >= _needed(fold):
            return True
    return False


@leaf
def may_have_bad_run(facts: Arrays, rules: Rules, seller: int, from_us: int) -> bool:
    """A cheap look along a list that is in order. It clears most sellers, and no guilty one."""
    unhappy = satisfied = 0
    place = wide(facts.sellers[seller].newest)
    for _ in range(LONGEST):
        if place == NONE or satisfied - unhappy >= SATISFIED_LEAD:
            return False
        row = wide(facts.lists[place])
        rating, place = facts.ratings[row], lists.earlier(facts.lists, place)
        if rating.flags & DEAD:
            continue
        if rating.time_us < from_us:
            return False
        if guarded.side_of(rating.value, (rules.low + rules.high) / 2) != POSITIVE:
            unhappy += 1
            if unhappy == FEWEST_UNHAPPY:
                return True
        elif not rating.flags & layout.RETURNING and not facts.groups[rating.rater, LIVE]:
            satisfied += verdicts.verdict_of(facts, rules, row, LAST_TICK) == verdicts.COUNTS
    return True
