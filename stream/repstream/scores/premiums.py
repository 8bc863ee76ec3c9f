"""Price premiums that fake ratings cannot earn back, and whether an attack pays.

After Bhattacharjee and Goel. A good costs 1, and fees and premiums are shares of that. `error` is
the share of negative ratings that buyers see.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from repstream.settings import Setting, kinds

SELLER_FEE = Setting(
    "seller_fee", 0.1, kinds.number(0, 100), "What a trade costs the seller, as a share of cost."
)
BUYER_FEE = Setting(
    "buyer_fee", 0.2, kinds.number(0, 100), "What a trade costs the buyer, as a share of cost."
)


class Fees(NamedTuple):
    seller: float  # tau
    buyer: float  # beta

    @property
    def margin(self) -> float:
        """What bad-mouthing costs. Unless the buyer's fee is the larger, it is free."""
        return max(self.buyer - self.seller, 0.0)


@dataclass(frozen=True)
class Curve:
    premium: Callable[[float, Fees], float]
    slope: Callable[[float, Fees], float]  # how fast the premium falls as the error rate rises


def _safe_premium(error: float, fees: Fees) -> float:
    if not fees.margin or not fees.seller:
        return 0.0
    if error >= fees.seller / fees.buyer:
        return fees.seller * math.log(1 / error)
    at_the_bend = fees.seller * math.log(fees.buyer / fees.seller)
    return at_the_bend + fees.margin * math.log((1 - error) * fees.buyer / fees.margin)


def _safe_slope(error: float, fees: Fees) -> float:
    return min(fees.seller / error, fees.margin / (1 - error))


CURVES = {
    "safe": Curve(_safe_premium, _safe_slope),
    "log": Curve(lambda x, fees: fees.seller * math.log(1 / x), lambda x, fees: fees.seller / x),
    "linear": Curve(lambda x, fees: fees.seller * (1 - x), lambda x, fees: fees.seller),
}
_ROUNDING = 1 + 1e-12  # a curve that lies exactly on its bound does not pay


def seen_error(true_error: float, fake_positives: float, fake_negatives: float) -> float:
    """Fakes are counted per real sale."""
    return (true_error + fake_negatives) / (1 + fake_positives + fake_negatives)


def stuffing_pays(error: float, slope: float, fees: Fees) -> bool:
    return error * slope > fees.seller * _ROUNDING


def bad_mouthing_pays(error: float, slope: float, fees: Fees) -> bool:
    return (1 - error) * slope > fees.margin * _ROUNDING


def strategizing_profit(true_error: float, fakes: float, sales: int, fees: Fees) -> float:
    """The gain under the linear premium from `fakes` per real sale, all made before the first."""
    if not fakes:
        return 0.0
    return sales * fees.seller * fakes * (true_error * (math.log1p(fakes) - math.log(fakes)) - 1)


def strategizing_limit(true_error: float) -> float:
    """Initial strategizing pays with fewer fakes per real sale than this."""
    shrunk = math.exp(-1 / true_error)
    return shrunk / (1 - shrunk)


def strategizing_near_best(true_error: float) -> float:
    return math.exp(-1 - 1 / true_error)
