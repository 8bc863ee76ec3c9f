"""The reputation tree: a rater weighs as much as they agree with others, category by category.

A rating's match is 1 less its distance from the mean of n others, and its confidence n / (n + 1).
The survey's formula for the weight is garbled, and we read it as (match + 1)^confidence - 1.

Matches 0.9 and 0.5 with confidences 0.8 and 0.4 give a weight of 0.447104.
"""

import math
from typing import Any

import numpy as np

from repstream.native.compiled import Floats, Ints
from repstream.scores import sources
from repstream.scores.common import latest, weighted_mean
from repstream.scores.graph import (
    Graph,
    Meeting,
    pairs,
    places,
)
from repstream.scores.method import ViewerMethod
from repstream.settings import Settings

_RATERS = 200
_LEAVES = 20  # of each rater
_PEERS = 50  # of each leaf


def score(meeting: Meeting, graph: Graph, settings: Settings) -> dict[str, Any]:
    ratings = meeting.received.latest()[-_RATERS:]
    leaves = graph.given(ratings.rater, _LEAVES).latest()
    peers, totals = graph.others(leaves, _PEERS)
    gaps = np.abs(leaves.value - totals / np.maximum(peers, 1))
    match = 1 - gaps / (meeting.scale.high - meeting.scale.low)
    raters = places(ratings.rater, leaves.rater)
    # Numbered by their latest leaves, since the order of keys would change with the secret.
    keys = pairs(leaves.rater, leaves.domain)
    ends = latest(keys)
    categories = combine(places(keys[ends], keys), len(ends), match, peers / (peers + 1))
    roots = combine(raters[ends], len(ratings), *categories)
    return {"chen_singh": weighted_mean(ratings.value, weights(*roots))}


def combine(parents: Ints, count: int, match: Floats, confidence: Floats) -> tuple[Floats, Floats]:
    """The match and confidence of each of `count` nodes, from those of their children."""
    total = np.bincount(parents, confidence, count)
    divisor = np.where(total > 0, total, 1.0)
    doubts = np.bincount(parents, np.square(confidence * np.square(1 - confidence)), count)
    sure = np.where(total > 0, 1 - np.sqrt(np.sqrt(doubts) / divisor), 0.0)
    return np.bincount(parents, match * confidence, count) / divisor, sure


def weights(match: Floats, confidence: Floats) -> Floats:
    # NumPy's power differs in the last bit from one processor to another.
    return np.array(
        [math.pow(1 + base, power) - 1 for base, power in zip(match, confidence, strict=True)]
    )


METHOD = ViewerMethod(
    "chen_singh",
    "The mean rating, with raters weighted by their agreement with others.",
    sources.surveyed("Chen and Singh"),
    score,
    needs_viewer=False,
)
