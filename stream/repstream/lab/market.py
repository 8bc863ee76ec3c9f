"""A seeded marketplace of honest buyers, whose sellers' true quality is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repstream.errors import UsageError
from repstream.lab.stage import SCAM_DAYS, Stage, last_days
from repstream.lab.trades import (
    BUYER,
    Trades,
    check_seed,
    home_origins,
    honest_values,
    random_for,
    weighted_picks,
)
from repstream.native.compiled import Floats, Ints
from repstream.times import DAY, LAST_TIME_US, SECOND, parse_time

DOMAINS = ("books", "clothes", "electronics", "garden", "music", "toys")
LIMITS = {
    "sellers": (1, 10**7),
    "buyers": (1, 10**9),
    "ratings": (1, 10**10),
    "days": (1, 36_500),
}
_BLOCK_RATINGS = 25_000
_GOOD_SHARE = 0.7
_GOOD_QUALITY = (0.88, 0.995)
_POOR_QUALITY = (0.3, 0.85)
_POPULARITY_SIGMA = 0.8
_LONGEST_DELAY_US = 5 * DAY


@dataclass(frozen=True)
class Market:
    seed: int = 1
    sellers: int = 60
    buyers: int = 4_000
    ratings: int = 20_000
    days: int = 365
    start_us: int = parse_time("2024-01-01")

    def __post_init__(self) -> None:
        check_seed(self.seed)
        for name, (low, high) in LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise UsageError(f"{name} must be from {low} to {high:,}")
        if self.end_us >= LAST_TIME_US:
            raise UsageError("the marketplace must end before the year 10000")

    @property
    def end_us(self) -> int:
        return self.start_us + self.days * DAY

    @cached_property
    def stage(self) -> Stage:
        random, count = random_for(self.seed, "sellers"), self.sellers
        good = random.permutation(count) < round(_GOOD_SHARE * count)
        quality = np.where(
            good, random.uniform(*_GOOD_QUALITY, count), random.uniform(*_POOR_QUALITY, count)
        )
        popularity = random.lognormal(0.0, _POPULARITY_SIGMA, count)
        per_day = popularity * (self.ratings / self.days / popularity.sum())
        earlier_us = last_days(self.start_us, self.end_us, SCAM_DAYS) - self.start_us
        return Stage(
            start_us=self.start_us,
            end_us=self.end_us,
            quality=quality,
            per_day=per_day,
            earlier=per_day * earlier_us / DAY,
            price=random.lognormal(3.2, 0.8, count),
            domain=random.randint(len(DOMAINS), size=count).astype(np.int64),
            domain_names=DOMAINS,
            pick_buyers=self._pick_buyers,
        )

    def blocks(self) -> Iterator[tuple[Trades, int]]:
        """Runs of trades, each with a time before which no later run has an event."""
        count = -(-self.ratings // _BLOCK_RATINGS)
        seconds = self.days * DAY // SECOND
        cumulative = np.cumsum(self.stage.per_day)
        for number in range(count):
            first, stop = (self.ratings * edge // count for edge in (number, number + 1))
            opens, closes = (seconds * edge // count for edge in (number, number + 1))
            # A rating follows its trade within a block's length, so that few are held back.
            delay = min(_LONGEST_DELAY_US // SECOND, seconds // max(count, 50))
            trades = self._block(number, range(first, stop), (opens, closes), delay, cumulative)
            yield trades, self.start_us + (closes - delay) * SECOND

    def _block(
        self, number: int, ids: range, span: tuple[int, int], delay: int, cumulative: Floats
    ) -> Trades:
        random, stage, size = random_for(self.seed, "trades", number), self.stage, len(ids)
        second = np.sort(random.uniform(*span, size)).astype(np.int64)
        waited = (delay * random.random_sample(size) ** 2).astype(np.int64)
        seller = weighted_picks(cumulative, random.random_sample(size))
        buyer = self._pick_buyers(random.random_sample(size))
        elsewhere = random.random_sample(size) < 0.2
        return Trades(
            id=np.arange(ids.start, ids.stop, dtype=np.int64),
            trade_us=self.start_us + np.maximum(second - waited, 0) * SECOND,
            rating_us=self.start_us + second * SECOND,
            buyer=buyer,
            seller=seller,
            value=honest_values(stage.quality[seller], random.random_sample(size)),
            price=stage.price[seller] * random.lognormal(0.0, 0.5, size),
            domain=(stage.domain[seller] + elsewhere) % len(DOMAINS),
            origin=home_origins(buyer),
            fake=np.zeros(size, np.bool_),
        )

    def _pick_buyers(self, draws: Floats) -> Ints:
        """The busiest tenth of the buyers make about a fifth of the trades."""
        return BUYER + (draws**1.5 * self.buyers).astype(np.int64)
