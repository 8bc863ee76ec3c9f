"""Whether honest buyers could have given a run of like ratings.

Honest trade changes too: sales boom, a campaign brings newcomers, a seller turns to fraud. But each
of those changes one thing for everyone. So the volume, the raters' depths and their grades may each
drift by itself, and the evidence is what no such drift explains.
"""

import math
from typing import NamedTuple

from repstream.insight.review.screening.log import WINDOW_DAYS, surprise
from repstream.native.compiled import leaf

HONEST, MIXED, FAKE = range(3)  # a MIXED run has fakes, among too many honest ratings to hold
EVIDENCE = 6.75  # a log-likelihood ratio
MORE_FOR_DEPTHS, MORE_FOR_GRADES = 3.0, 6.0  # where a kind takes in several
UNUSUAL_GRADE = 5.0  # the same, for the grade alone
SUDDEN_DAYS = 7
FLOOD_TIMES = 8.0  # the usual volume; below it, varied complaints may be a scam's
MOST_HONEST = 0.25  # of a run
# Honest ratings that may be held, of a seller's in the window, if each fake pulls the whole scale.
MOST_COMPLAINTS, MOST_PRAISE, LEAST_PULL = 0.07, 0.04, 0.25
# Or so much honest praise for the whole scale won back, if no more than this share is of the kind.
PRAISE_FOR_SCALE, MOST_ALIKE = 10.0, 0.2

_TAIL = 3.0  # k times the usual volume is k to this power times rarer
# For how many ratings the usual shares count against a run's own. Buyers turn sour quickly.
_STEADY_DEPTHS, _STEADY_PRAISE, _STEADY_COMPLAINTS = 25.0, 6.0, 2.0
_SCAM = 1.0  # any seller may turn, which counts as so many complaints in the shares
_ECHO = 2.0  # the worst ratings that come with each mild complaint, when something has gone wrong
_ECHO_WEIGHT = 3.0  # for how many raters of other depths that guess counts; their grades are seen


class Usual(NamedTuple):
    """A seller before the run. Shares are of all their ratings."""

    rate: float  # a day
    depth: float  # the share of the kind's depths
    grade: float  # and of its grades
    mild: float  # and of the complaints that are milder than those
    mean: float  # on 0..1
    lift: float  # how much more often the marketplace's accounts of those depths give those grades
    ratings: int  # in all, with the run


class Run(NamedTuple):
    """The ratings of one kind in some days, and the seller's others of those days."""

    days: int
    size: int
    rest: int
    same_depth: int  # of the rest
    same_grade: int
    mild: int
    is_complaint: bool
    has_past: bool  # its accounts have dealt with other sellers
    many_depths: bool
    many_grades: bool


@leaf
def verdict(run: Run, usual: Usual) -> int:
    """Honest ratings of the same kind cannot be told from the fakes, so their number is bounded."""
    volume = usual.rate * run.days
    steady = _STEADY_COMPLAINTS if run.is_complaint else _STEADY_PRAISE
    mild = run.rest * usual.mild
    echoes = _ECHO * max(0.0, run.mild - mild - math.sqrt(mild))
    echoes *= _ECHO_WEIGHT / (_ECHO_WEIGHT + run.rest - run.same_depth)
    graded = min(run.rest + steady, usual.lift * (run.same_grade + echoes + steady * usual.grade))
    chance, more = min(usual.lift * usual.grade, 0.999), MORE_FOR_GRADES * run.many_grades
    unusual = UNUSUAL_GRADE + more * (run.days > SUDDEN_DAYS)  # tastes drift, but slowly
    if surprise(run.size, run.size + run.same_depth, chance) < unusual:
        return HONEST
    if _evidence(run, usual, graded, steady) < EVIDENCE + more + MORE_FOR_DEPTHS * run.many_depths:
        return HONEST
    deep = (run.same_depth + _STEADY_DEPTHS * usual.depth) / (run.rest + _STEADY_DEPTHS)
    alike = deep * graded / (run.rest + steady)
    honest = (run.rest + 1) * volume / (volume + 1) * alike
    pull = max(LEAST_PULL, usual.mean if run.is_complaint else 1 - usual.mean)
    window = max(run.rest, WINDOW_DAYS * usual.rate)
    if run.is_complaint:
        costly = honest > MOST_COMPLAINTS * pull * window
        # If the usual buyers are missing, they may be the ones who complain.
        theirs = (run.rest - run.same_depth + 1) * usual.depth / (1 - usual.depth)
        honest = max(honest, min(volume - run.rest, theirs - run.same_depth))
        if run.has_past and run.size < FLOOD_TIMES * volume:  # real ones give several grades
            regulars = volume * usual.depth
            honest = max(honest, _ECHO * (run.same_depth - regulars - math.sqrt(regulars)))
            costly |= run.many_grades
    else:
        for_shift = PRAISE_FOR_SCALE * run.size / usual.ratings * (alike <= MOST_ALIKE)
        costly = honest > pull * max(MOST_PRAISE * window, for_shift)
    return MIXED if costly or honest > MOST_HONEST * run.size else FAKE


@leaf
def _evidence(run: Run, usual: Usual, graded: float, steady: float) -> float:
    """How much likelier the likeliest smaller count is, with fakes of any number for the others.

    The volume has a power-law tail, and each of the two shares a beta prior.
    """
    volume, scam = usual.rate * run.days, _SCAM * run.is_complaint
    likelihood = likeliest = 0.0
    for count in range(run.size):
        ratings = run.rest + count
        one_more = (ratings + 1) * ((ratings + volume) / (ratings + volume + 1)) ** _TAIL
        deep = (run.same_depth + count + _STEADY_DEPTHS * usual.depth) / (ratings + _STEADY_DEPTHS)
        alike = (graded + count + scam) / (ratings + steady + scam)
        likelihood += math.log(one_more * deep * alike / (count + 1))
        likeliest = max(likeliest, likelihood)
    return likeliest - likelihood - math.log(run.size)
