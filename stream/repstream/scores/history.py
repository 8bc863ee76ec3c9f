"""What a method may know about one seller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repstream.native.compiled import Array, Bools, Floats, Ints, Keys

UNCHECKED, CHECK_PASSED, CHECK_FAILED = 0, 1, 2
STAKE = np.dtype([("trust", np.float64), ("extra", np.float64), ("paid_repeat", np.float64)])


@dataclass(frozen=True)
class History:
    """The ratings that count, ordered by time and then id. Moderation is already applied."""

    as_of_us: int  # windows end here; every rating is earlier
    trades: int  # as seller, over all time
    time_us: Ints
    value: Floats  # on the rating scale
    rater: Keys  # a keyed hash; linked accounts share one
    rater_score: Floats  # the rater's Sporas score at the previous tick's close, not floored
    established: Bools
    as_seller: Bools  # false where the ratee was the buyer in that trade
    price: Floats  # of the rating's transaction; NaN where unknown
    domain: Keys  # 0 where unknown
    domain_names: Mapping[int, str]
    origin: Array  # a keyed hash of the origin's network; 0 where unknown
    check: Array  # UNCHECKED, CHECK_PASSED or CHECK_FAILED
    stakes: Array | None = None  # STAKE rows, with `earned` on
    # By name, the `Sums` of the ratings before these. A method gets any only if it has `sums`,
    # or once ratings have left under the setting `history`.
    earlier: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time_us)
