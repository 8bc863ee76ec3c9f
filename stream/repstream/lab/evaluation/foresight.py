"""How well yesterday's score foretells a negative rating."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from repstream.lab.evaluation.probe import Probe
from repstream.lab.evaluation.statistics import auc
from repstream.lab.simulation import Simulation
from repstream.lab.trades import random_for
from repstream.native.compiled import Bools, Floats, Ints
from repstream.settings import Settings

CONDEMNED_FROM = 5
_ROWS_PER_CASE = 300  # a case costs as much as its seller's history is long


@dataclass(frozen=True)
class Foresight:
    """The arrays have a value for each method."""

    auc: Floats
    ratings: int  # that were foretold
    negatives: int
    sampled: bool
    condemned: int  # sellers with CONDEMNED_FROM ratings or more, all negative
    highest_condemned: Floats  # the best final score among them


@dataclass(frozen=True)
class Cases:
    """The ratings of sellers who had been rated in an earlier tick."""

    seller: Ints  # a place in `names`
    tick: Ints
    negative: Bools
    earlier: Ints
    names: list[str]


def foresee(
    log: Simulation,
    settings: Settings,
    methods: Sequence[str],
    most_cases: int,
    report: Callable[[float], None] = lambda share: None,
) -> Foresight:
    whole = Probe(log.records(), settings, methods)
    whole.close_until(log.stage.end_us)
    cases, condemned = cases_of(whole)
    highest = np.fmax.reduce(whole.scores(condemned), axis=0, initial=np.nan)
    del whole
    share = most_cases / max(len(cases.tick), int(cases.earlier.sum()) // _ROWS_PER_CASE, 1)
    chosen = np.flatnonzero(random_for(0, "cases").random_sample(len(cases.tick)) < share)
    scores = scores_before(Probe(log.records(), settings, methods), cases, chosen, report)
    negative = cases.negative[chosen]
    return Foresight(
        auc=np.array([auc(column, negative) for column in scores.T]),
        ratings=len(chosen),
        negatives=int(negative.sum()),
        sampled=len(chosen) < len(cases.tick),
        condemned=len(condemned),
        highest_condemned=highest,
    )


def cases_of(whole: Probe) -> tuple[Cases, Ints]:
    """Also gives the rows of the sellers whom all ratings condemn."""
    rows, names = whole.rated()
    parts, condemned = [np.empty((4, 0), np.int64)], []
    for place, row in enumerate(rows.tolist()):
        history = whole.history(row)
        tick = history.time_us // whole.settings.tick_us
        negative = history.value < whole.settings.scale.midpoint
        earlier = np.searchsorted(tick, tick)
        parts.append(np.stack([np.full(len(tick), place), tick, negative, earlier])[:, earlier > 0])
        if len(history) >= CONDEMNED_FROM and negative.all():
            condemned.append(row)
    columns = np.concatenate(parts, axis=1)
    seller, tick, label, earlier = columns[:, np.argsort(columns[1], kind="stable")]
    return Cases(seller, tick, label == 1, earlier, names), np.array(condemned, np.int64)


def scores_before(
    probe: Probe, cases: Cases, chosen: Ints, report: Callable[[float], None] = lambda share: None
) -> Floats:
    """By chosen case and method: the score at the close of the tick before the rating's."""
    rows, parts = probe.sellers(cases.names), [probe.scores(np.empty(0, np.int64))]
    ticks, starts = np.unique(cases.tick[chosen], return_index=True)
    for tick, start, group in zip(
        ticks.tolist(), starts, np.split(chosen, starts[1:]), strict=False
    ):
        probe.close_until(tick * probe.settings.tick_us)
        sellers, places = np.unique(rows[cases.seller[group]], return_inverse=True)
        parts.append(probe.scores(sellers)[places])
        report(start / len(chosen))
    return np.concatenate(parts)
