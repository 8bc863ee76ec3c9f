"""What a scenario knows of the marketplace, simulated or real, that it is laid over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from repstream.native.compiled import Floats, Ints
from repstream.times import DAY, SECOND

ATTACK_DAYS = 60
SCAM_DAYS = 120


@dataclass(frozen=True)
class Stage:
    """The columns have a row for each seller."""

    start_us: int
    end_us: int
    quality: Floats  # the chance of a positive rating
    per_day: Floats  # ratings, lately
    earlier: Floats  # ratings before the last `SCAM_DAYS`
    price: Floats  # a typical one
    domain: Ints
    domain_names: Sequence[str]
    pick_buyers: Callable[[Floats], Ints]  # from uniform draws; busy buyers come up more often


def last_days(start_us: int, end_us: int, days: float) -> int:
    """When the last `days` begin. In under a year of history, they shrink with it."""
    length_us = days * min(DAY, (end_us - start_us) / 365)
    return max(start_us, end_us - max(1, round(length_us / SECOND)) * SECOND)
