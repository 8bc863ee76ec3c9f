"""The personalised estimate: ask those of the seller's raters whose taste is the viewer's.

Similarity is 1 less the mean difference, as a share of the scale. With no neighbour, all count.

On 0..9, raters who gave three sellers 8, 2, 5 and 7, 4, 5 have a similarity of 8/9.
"""

import statistics
from typing import Any

import numpy as np

from repstream.native.compiled import Floats, Keys
from repstream.scores import sources
from repstream.scores.common import mean
from repstream.scores.graph import REACH, Graph, Meeting, places
from repstream.scores.method import ViewerMethod
from repstream.settings import Setting, Settings, kinds

NEIGHBOURS = Setting(
    "personal_neighbours",
    20,
    kinds.whole(1, REACH),
    "How many of the most similar raters count.",
    scoring=False,
)
SHARED = Setting(
    "personal_shared",
    2,
    kinds.whole(1, REACH),
    "How many other sellers a neighbour and the viewer must both have rated.",
    scoring=False,
)


def score(meeting: Meeting, graph: Graph, settings: Settings) -> dict[str, Any]:
    ratings = meeting.in_window(meeting.received).latest()
    alike = similarities(meeting, graph, ratings.rater, SHARED.of(settings))
    known = np.flatnonzero(~np.isnan(alike))
    nearest = known[np.argsort(alike[known], kind="stable")][-NEIGHBOURS.of(settings) :]
    values = ratings.value[nearest] if len(nearest) else ratings.value
    return {
        "personal": mean(values),
        "personal_median": statistics.median(values.tolist()) if len(values) else None,
        "personal_neighbours": len(nearest),
    }


def similarities(meeting: Meeting, graph: Graph, raters: Keys, least_shared: int) -> Floats:
    """NaN for a rater who has too few sellers in common with the viewer."""
    own = meeting.elsewhere().latest()
    theirs = graph.received(own.ratee, raters[raters != meeting.viewer]).latest()
    gaps = np.abs(theirs.value - own.value[places(own.ratee, theirs.ratee)])
    number = places(raters, theirs.rater)
    shared = np.bincount(number, minlength=len(raters))
    mean_gap = np.bincount(number, gaps, len(raters)) / np.maximum(shared, 1)
    return np.where(
        shared >= least_shared, 1 - mean_gap / (meeting.scale.high - meeting.scale.low), np.nan
    )


METHOD = ViewerMethod(
    "personal",
    "The mean and median, inside `window`, of the raters most like the viewer.",
    sources.DELLAROCAS,
    score,
    (NEIGHBOURS, SHARED),
)
