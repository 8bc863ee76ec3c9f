"""Rated trades as columns, and the seeded draws that make them."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from repstream.errors import UsageError
from repstream.native.compiled import Array, Bools, Floats, Ints

# An account or a trade is a number: its kind in the high bits, and a serial number below.
SERIAL_BITS = 44
SELLER, BUYER, GUEST, FAKE, NEW_SELLER = (kind << SERIAL_BITS for kind in range(5))
NO_DOMAIN = -1

Random = np.random.RandomState  # its streams, unlike Generator's, stay the same across releases


@dataclass(frozen=True)
class Trades:
    """A row is a trade, and the buyer's rating of it."""

    id: Ints
    trade_us: Ints
    rating_us: Ints
    buyer: Ints
    seller: Ints
    value: Floats  # on 0..1
    price: Floats  # NaN where unknown
    domain: Ints
    origin: Ints  # an IPv4 address
    fake: Bools  # the rating does not tell of a real experience

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: Array | slice) -> "Trades":
        return Trades(*(getattr(self, each.name)[rows] for each in fields(self)))


def joined(parts: Sequence[Trades]) -> Trades:
    names = [each.name for each in fields(Trades)]
    return Trades(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**32:
        raise UsageError(f"the seed must be from 0 to {2**32 - 1:,}")


def random_for(seed: int, purpose: str, number: int = 0) -> Random:
    return Random([seed, zlib.crc32(purpose.encode()), number])


def draw_for(numbers: Ints, salt: int) -> Floats:
    """A uniform draw that depends on each number alone, whichever block it comes in."""
    mixed = (numbers.astype(np.uint64) + np.uint64(salt << 20)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53, np.float64)


def honest_values(quality: Floats | float, draw: Floats) -> Floats:
    """Five stars on 0..1. `quality` is the chance of four or five."""
    steps = [0.85 * quality, quality, 0.15 + 0.85 * quality, 0.35 + 0.65 * quality]
    return np.asarray(1.0 - sum(draw >= step for step in steps) / 4, np.float64)


def home_origins(buyers: Ints) -> Ints:
    """Each buyer keeps one address, in the private range 10.0.0.0/8."""
    return (10 << 24) + (draw_for(buyers, 1) * 2**24).astype(np.int64)


def weighted_picks(cumulative: Floats, draws: Floats) -> Ints:
    return np.asarray(np.searchsorted(cumulative[:-1], draws * cumulative[-1], "right"), np.int64)
