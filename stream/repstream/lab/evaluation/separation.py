"""How well a score's weights tell known fakes from other ratings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repstream.errors import UsageError
from repstream.files import extra_cells
from repstream.files.cells.numbers import is_absent, read_flag
from repstream.lab.evaluation.counted import Counted
from repstream.lab.evaluation.resistance import scores_in
from repstream.lab.evaluation.statistics import auc, column_means
from repstream.lab.own_log import OwnLog
from repstream.native.compiled import Floats
from repstream.settings import Settings

_FEWEST_OTHERS = (50, 10, 1)  # a seller's real ratings; the first that leaves enough sellers
_ENOUGH_SELLERS = 10


@dataclass(frozen=True)
class Separation:
    """The arrays have a value for each method, or NaN if it gives ratings no weights."""

    ratings: int
    fakes: int
    share: Floats
    auc: Floats
    shift: Floats
    sellers: int  # that the shift is a mean of
    fewest: int


def marked_ids(log: OwnLog, column: str) -> set[str]:
    """The ratings that a column marks as fake. Raises UsageError."""
    marked = set()
    for lines, *_ in log.read():
        for rating, text in extra_cells(lines, column).items():
            flag = False if is_absent(text) else read_flag(text.strip().removesuffix(".0"))
            if flag is None:
                raise UsageError(
                    f"--labels: {column!r} holds {text[:40]!r}; a fake is marked 1, true or yes, "
                    "and any other rating 0, false, no or nothing"
                )
            if flag:
                marked.add(rating)
    if not marked:
        raise UsageError(f"--labels: {column!r} marks no rating as fake")
    return marked


def separation(
    counted: Counted, marked: set[str], settings: Settings, methods: Sequence[str]
) -> Separation:
    log, fake = counted.ratings, np.array([each in marked for each in counted.ids()], np.bool_)
    if fake.all() or not fake.any():
        raise UsageError(
            f"--labels marks {'all' if fake.any() else 'none'} of the ratings that count"
        )
    others = np.bincount(log.seller[~fake])
    fewest = next((n for n in _FEWEST_OTHERS if np.sum(others >= n) >= _ENOUGH_SELLERS), 1)
    sellers = np.flatnonzero(others >= fewest)
    ends = np.full(len(sellers), log.day[-1])
    with_them, without = scores_in([log, log[~fake]], sellers, ends, settings, methods)
    weights = [counted.weights(name) for name in methods]
    return Separation(
        ratings=len(log),
        fakes=int(fake.sum()),
        share=np.array([_share(each[fake].sum(), each.sum()) for each in weights]),
        auc=np.array([auc(each, fake) for each in weights]),
        shift=column_means(np.abs(with_them - without)),
        sellers=len(sellers),
        fewest=fewest,
    )


def _share(part: float, whole: float) -> float:
    return part / whole if whole else np.nan
