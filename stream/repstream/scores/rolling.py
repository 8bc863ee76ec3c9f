"""The rolling mean and median behind the frequency filter (Dellarocas, "Building Trust Online").

They are worked out from a tally: how many raters have each latest value and count of ratings.
"""

import numpy as np

from repstream.native.compiled import Array, kernel

TALLY = np.dtype([("value", np.float64), ("ratings", np.int64), ("raters", np.int64)])
SHARE_UNIT = 1_000_000_000  # shares are whole billionths, so that the cutoff's rank is exact


@kernel
def frequency_cutoff(tally: Array, unfair_billionths: int) -> int:
    """The k-th smallest count of ratings, where k is the fair share of raters, rounded up."""
    raters, most = 0, 0
    for entry in tally:
        raters += entry.raters
        most = max(most, entry.ratings)
    rank = ((SHARE_UNIT - unfair_billionths) * raters + SHARE_UNIT - 1) // SHARE_UNIT
    low, high = 0, most
    while low < high:
        middle, below = (low + high) // 2, 0
        for entry in tally:
            if entry.ratings <= middle:
                below += entry.raters
        if below >= rank:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def mean_and_median(tally: Array, floor: int, unfair_billionths: int) -> tuple[float, float, int]:
    """Also gives the number of raters kept. `tally` is sorted by value; NaN if it is empty."""
    limit = max(floor, frequency_cutoff(tally, unfair_billionths))
    kept = 0
    for entry in tally:
        if entry.ratings <= limit:
            kept += entry.raters
    if kept == 0:
        return np.nan, np.nan, 0
    total, passed, least, most, lower, upper = 0.0, 0, 0.0, 0.0, 0.0, 0.0
    for entry in tally:
        if entry.ratings > limit:
            continue
        if passed == 0:
            least = entry.value
        if passed <= (kept - 1) // 2:
            lower = entry.value
        if passed <= kept // 2:
            upper = entry.value
        most = entry.value
        total += entry.value * entry.raters
        passed += entry.raters
    # Rounding must not carry the mean past the values it came from.
    return min(max(total / kept, least), most), (lower + upper) / 2, kept
