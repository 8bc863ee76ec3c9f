"""Dellarocas's bounds on what a share of unfair ratings can do. Fair ratings are normal."""

from statistics import NormalDist


def mean_bias(unfair: float, room: float) -> float:
    """`room` is the distance from the fair mean to the end of the scale that the fakes use."""
    return unfair * room


def median_bias(unfair: float, spread: float, room: float) -> float:
    """For a large sample. From a half on, the fakes own the median."""
    if unfair >= 0.5:
        return room
    return min(spread * NormalDist().inv_cdf(min(1 / (2 * (1 - unfair)), 1 - 1e-16)), room)


def flooded_share(colluders: int, fair_ratings: int) -> float:
    """Fast colluders are in every window, beside that window's fair ratings."""
    return colluders / (colluders + fair_ratings)


def filtered_share_bounds(unfair: float) -> tuple[float, float]:
    """The unfair share of ratings behind a frequency filter set for that share of raters."""
    return unfair / (1 - unfair), 2 * unfair


def filtered_share(unfair: float, slowest: float, fastest: float) -> float:
    """The same where fair buyers' frequencies are uniform, and colluders sit at the cutoff."""
    odds = unfair / (1 - unfair)
    cutoff = fastest - odds * (fastest - slowest)
    advantage = 2 * cutoff / ((1 - odds) * (slowest + cutoff))
    return odds * advantage / (1 + odds * advantage)
