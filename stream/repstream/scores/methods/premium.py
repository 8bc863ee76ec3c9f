"""The premium that a seller's reputation may earn without making fakes worth their fees."""

from repstream.scores import sources
from repstream.scores.history import History
from repstream.scores.method import Method
from repstream.scores.premiums import BUYER_FEE, CURVES, SELLER_FEE, Fees
from repstream.scores.sums import SIDES, sums_alone
from repstream.settings import Setting, Settings, kinds

CURVE = Setting(
    "premium_curve",
    "safe",
    kinds.choice(*CURVES),
    "`safe` resists both attacks, `log` only stuffing, and `linear` is the simplest.",
)


def score(history: History, settings: Settings) -> float | None:
    positives, negatives, _ = SIDES.of(history, settings)
    if not (ratings := positives + negatives):
        return None
    error = max(negatives / ratings, 1 / (ratings + 1))  # a clean record proves only so much
    return CURVES[CURVE.of(settings)].premium(
        error, Fees(SELLER_FEE.of(settings), BUYER_FEE.of(settings))
    )


METHOD = Method(
    "premium",
    "The price premium that the fees can protect, as a share of cost.",
    sources.BALLOT_STUFFING,
    score,
    settings=(CURVE, SELLER_FEE, BUYER_FEE),
    reads=sums_alone,
    sums=SIDES,
)
