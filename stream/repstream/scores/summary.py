"""A summary's windows, bins and sort key. docs/product-pages.md has the rules."""

import math
from decimal import Decimal
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from repstream.errors import UsageError
from repstream.native.compiled import Floats
from repstream.settings import Settings
from repstream.times import DAY, format_duration

WINDOWS_US = {"30d": 30 * DAY, "90d": 90 * DAY, "365d": 365 * DAY}  # shortest first
MAX_BINS = 201
MAX_DOMAINS = 16  # in whose sorted sets one seller or item may stand
RATINGS_PER_EVIDENCE = 3
_PRIOR_SHARE = 9 / 16
_CHOSEN_BINS = 11  # at most, where whole values are no use


class Bins(NamedTuple):
    names: list[str]
    edges: list[float]  # between neighbours; a value on one goes up


def bins_of(settings: Settings) -> Bins:
    """One for each multiple of the step on the scale. Raises UsageError if that is no use."""
    low, high = (Decimal(repr(float(end))) for end in settings.scale)
    given = settings.histogram_step
    step = _usual_step(low, high) if given is None else Decimal(repr(float(given)))
    if not 2 <= (size := _multiples(step, low, high)) <= MAX_BINS:
        raise UsageError(
            f"histogram_step={step.normalize():f} gives {size:,} bins on the scale "
            f"{settings.scale}; a histogram needs from 2 to {MAX_BINS}"
        )
    values = [(math.ceil(low / step) + place) * step for place in range(size)]
    edges = [float((lower + upper) / 2) for lower, upper in pairwise(values)]
    return Bins([f"{value.normalize():f}" for value in values], edges)


def _multiples(step: Decimal, low: Decimal, high: Decimal) -> int:
    return math.floor(high / step) - math.ceil(low / step) + 1


def _usual_step(low: Decimal, high: Decimal) -> Decimal:
    if 2 <= _multiples(Decimal(1), low, high) <= MAX_BINS:
        return Decimal(1)
    powers = count((high - low).adjusted() - 1)
    steps = (Decimal(lead).scaleb(power) for power in powers for lead in (1, 2, 5))
    return next(step for step in steps if _multiples(step, low, high) <= _CHOSEN_BINS)


def sort_keys(settings: Settings, stars: Floats, evidence: Floats) -> Floats:
    """The stars, drawn toward the prior while there is little evidence."""
    (low, high), prior = settings.scale, settings.sort_prior
    prior = low + _PRIOR_SHARE * (high - low) if prior is None else prior
    keys: Floats = (evidence * np.nan_to_num(stars) + prior) / (evidence + 1.0)
    return keys


def check(settings: Settings) -> None:
    """Raises UsageError for settings under which no true summary can be made."""
    bins_of(settings)
    (low, high), prior = settings.scale, settings.sort_prior
    if prior is not None and not low <= prior <= high:
        raise UsageError(f"sort_prior={prior:g} is not on the scale {settings.scale}")
    if 0 < settings.history_us < (longest_us := max(WINDOWS_US.values())):
        raise UsageError(
            f"summaries and items look back {format_duration(longest_us)}, so history must be "
            "at least that; or set summary=off and items=false"
        )
