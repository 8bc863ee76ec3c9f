"""The shape of a scenario, and the means it has to add and change trades."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from repstream.lab.stage import ATTACK_DAYS, Stage, last_days
from repstream.lab.trades import (
    FAKE,
    GUEST,
    NEW_SELLER,
    Trades,
    check_seed,
    draw_for,
    home_origins,
    honest_values,
    random_for,
    weighted_picks,
)
from repstream.native.compiled import Bools, Floats, Ints
from repstream.times import DAY, SECOND

_FEWEST_FAKES = 5
_CROWDED_NETWORK = 198 << 24 | 18 << 16  # 198.18.0.0/15 is set aside for tests


class Scene:
    """Collects what the scenarios do. They play in turn, each on sellers of its own."""

    def __init__(self, stage: Stage, seed: int, first_id: int) -> None:
        check_seed(seed)
        self.stage = stage
        self.random = random_for(seed, "scenarios")
        self.added: list[Trades] = []
        self.changes: list[Callable[[Trades], Trades]] = []  # of the marketplace's own trades
        self.renamed: dict[int, int] = {}
        self.bystanders = ~np.isnan(stage.quality)
        self._next = {"id": first_id, "fake": FAKE, "guest": GUEST + first_id, "seller": NEW_SELLER}

    def last(self, days: float) -> int:
        return last_days(self.stage.start_us, self.stage.end_us, days)

    def usual(self, seller: int, from_us: int, times: float = 1.0) -> int:
        """`times` the ratings that the seller gets from then on."""
        count = times * self.stage.per_day[seller] * (self.stage.end_us - from_us) / DAY
        return max(_FEWEST_FAKES, round(float(count)))

    def times(self, count: int, from_us: int, until_us: int | None = None) -> Ints:
        seconds = ((self.stage.end_us if until_us is None else until_us) - from_us) // SECOND
        return from_us + (self.random.random_sample(count) * seconds).astype(np.int64) * SECOND

    def salt(self) -> int:
        return int(self.random.randint(2, 2**31))

    def new(self, what: str, count: int) -> Ints:
        first, self._next[what] = self._next[what], self._next[what] + count
        return np.arange(first, first + count, dtype=np.int64)

    def buyers(self, count: int) -> Ints:
        return self.stage.pick_buyers(self.random.random_sample(count))

    def aged_fakes(self, count: int, before_us: int) -> Ints:
        """Accounts that have each bought from a bystander, and rated that trade honestly."""
        accounts = self.new("fake", count)
        choices = self.bystanders if self.bystanders.any() else ~np.isnan(self.stage.quality)
        weights = (self.stage.per_day + 1e-9) * choices
        sellers = weighted_picks(np.cumsum(weights), self.random.random_sample(count))
        start_us = self.stage.start_us
        times = self.times(count, start_us, max(start_us, before_us - DAY))
        self.add(sellers, accounts, times, self.honest(self.stage.quality[sellers], count))
        return accounts

    def honest(self, quality: Floats | float, count: int) -> Floats:
        return honest_values(quality, self.random.random_sample(count))

    def add(
        self,
        seller: Ints | int,
        buyers: Ints,
        times: Ints,
        value: Floats | float,
        *,
        fake: bool = False,
        dearer: float = 1.0,
        crowded: bool = False,
    ) -> None:
        """Trades that are rated at once. `crowded` ones all come from one network."""
        count = len(buyers)
        sellers = np.full(count, seller, np.int64)
        network = _CROWDED_NETWORK + (len(self.added) % 512 << 8)
        trades = Trades(
            id=self.new("id", count),
            trade_us=times,
            rating_us=times,
            buyer=buyers,
            seller=np.full(count, self.renamed.get(seller, seller), np.int64)
            if isinstance(seller, int)
            else sellers,
            value=np.full(count, value, np.float64),
            price=self.stage.price[sellers] * dearer,
            domain=self.stage.domain[sellers],
            origin=network + buyers % 254 + 1 if crowded else home_origins(buyers),
            fake=np.full(count, fake, np.bool_),
        )
        self.added.append(trades[trades.buyer != trades.seller])

    def serve(self, quality: float, chosen: Callable[[Trades], Bools]) -> None:
        """The chosen trades of the marketplace go as this quality would have them."""
        salt = self.salt()

        def change(trades: Trades) -> Trades:
            values = honest_values(quality, draw_for(trades.id, salt))
            return replace(trades, value=np.where(chosen(trades), values, trades.value))

        self.changes.append(change)

    def rename(self, seller: int, from_us: int) -> None:
        """From then on the seller trades under a new account."""
        account = self.renamed[seller] = int(self.new("seller", 1)[0])

        def change(trades: Trades) -> Trades:
            moved = (trades.seller == seller) & (trades.trade_us >= from_us)
            return replace(trades, seller=np.where(moved, account, trades.seller))

        self.changes.append(change)


@dataclass(frozen=True)
class Part:
    """One seller's part in a scenario."""

    seller: int
    good: bool
    from_us: int

    @property
    def lie(self) -> float:
        """Good sellers are bad-mouthed, and poor ones stuffed."""
        return 0.0 if self.good else 1.0


@dataclass(frozen=True)
class Scenario:
    name: str
    kind: Literal["fakes", "conduct", "scam", "honest", "liars"]
    summary: str
    play: Callable[[Scene, Part], None]  # once for each seller, or just once if `sellers` is "all"
    sellers: Literal["good", "poor", "both", "all"] = "both"
    days: float | None = ATTACK_DAYS  # how long before the end it starts; None from the first day
