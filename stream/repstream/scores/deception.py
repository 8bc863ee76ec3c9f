"""Yu and Singh's models of a liar: a true rating `x` on 0..1 and a strength `a` give the lie."""

from collections.abc import Callable

import numpy as np

from repstream.native.compiled import Floats


def _honest(x: Floats, a: float) -> Floats:
    return x


def _complementary(x: Floats, a: float) -> Floats:
    return 1.0 - x


def _positive(x: Floats, a: float) -> Floats:
    return np.minimum(a + x - a * x, 1.0)


def _negative(x: Floats, a: float) -> Floats:
    """As printed, it would fall below 0 once `a` passes a half."""
    return x * (1.0 - a / (1.0 - a) if a < 0.5 else 0.0)


DECEPTIONS: dict[str, Callable[[Floats, float], Floats]] = {
    "honest": _honest,
    "complementary": _complementary,
    "positive": _positive,
    "negative": _negative,
}
