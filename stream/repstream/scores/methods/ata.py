"""The Asymptotic Trust Algorithm: each rating moves the score toward 0 or 1, by its price."""

import math

import numpy as np

from repstream.scores import sources
from repstream.scores.common import already_unit, signs
from repstream.scores.history import History
from repstream.scores.method import Method, Sums
from repstream.scores.sums import sums_alone
from repstream.settings import Setting, Settings, kinds

ALPHA = Setting("ata_alpha", 0.3, kinds.number(0, 1), "The largest step.")
GAMMA = Setting(
    "ata_gamma", 1.0, kinds.number(1e-9), "A typical price. Dearer trades count little more."
)


def _moved(earlier: float | None, history: History, settings: Settings) -> float | None:
    if not len(history):
        return earlier
    alpha, gamma, trust = ALPHA.of(settings), GAMMA.of(settings), earlier or 0.0
    prices = np.where(np.isnan(history.price), gamma, history.price)
    for sign, price in zip(
        signs(history.value, settings.scale).tolist(), prices.tolist(), strict=True
    ):
        if sign:
            trust += ((sign > 0) - trust) * alpha * math.tanh(price / gamma)
    return trust


_TRUST = Sums("ata", _moved)
METHOD = Method(
    "ata",
    "Asymptotic trust on 0..1: dear trades move it most.",
    sources.HIPER,
    _TRUST.of,
    already_unit,
    (ALPHA, GAMMA),
    reads=sums_alone,
    sums=_TRUST,
)
