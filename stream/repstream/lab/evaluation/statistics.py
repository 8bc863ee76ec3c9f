"""Rank statistics. Equal values share the mean of their ranks."""

import numpy as np

from repstream.native.compiled import Bools, Floats

_DIGITS = 12  # rounding noise must not break a tie


def rank_correlation(scores: Floats, truth: Floats) -> float:
    """Spearman's, over the sellers who have a score. NaN if either side is constant."""
    known = ~np.isnan(scores)
    left, right = (_ranks(each[known]) - (known.sum() + 1) / 2 for each in (scores, truth))
    spread = np.sqrt((left @ left) * (right @ right))
    return float(left @ right / spread) if spread else np.nan


def auc(scores: Floats, negative: Bools) -> float:
    """The chance that a negative rating met a lower score than another rating did.

    A missing score counts as the method's median one, so that all methods face the same cases.
    """
    bad, good, known = int(negative.sum()), int((~negative).sum()), ~np.isnan(scores)
    if not (bad and good and known.any()):
        return np.nan
    ranks = _ranks(np.where(known, scores, np.median(scores[known])))
    return float((ranks[~negative].sum() - good * (good + 1) / 2) / (good * bad))


def column_means(rows: Floats) -> Floats:
    """Along the first axis, without NaN; NaN where nothing else is there."""
    counts = np.count_nonzero(~np.isnan(rows), axis=0)
    return np.asarray(np.nansum(rows, axis=0) / np.where(counts, counts, np.nan), np.float64)


def _ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values.round(_DIGITS), return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[places], np.float64)
