"""Histos: a seller's score along the shortest chains of ratings that start at the viewer.

Only a rating of 0.5 or more makes someone a go-between. The thesis applies that rule to the last
step too, but then no indirect score could fall below 1500, and it reports some that do.

A rates B 1 and C 0.6, and they rate Z 0.8 and 0.6. A sees Z at 2175.
"""

from typing import Any, NamedTuple

import numpy as np

from repstream.native.compiled import Floats, Keys
from repstream.scores import sources
from repstream.scores.common import latest, shares
from repstream.scores.graph import (
    MOST_RETURNED,
    REACH,
    Edges,
    Graph,
    Meeting,
    among_last,
    pairs,
    places,
    quota,
)
from repstream.scores.method import ViewerMethod
from repstream.settings import Setting, Settings, kinds
from repstream.settings.kinds import Scale

DEPTH = Setting(
    "histos_depth", 3, kinds.whole(1, 6), "The longest chain of ratings.", scoring=False
)
WIDTH = Setting(
    "histos_width",
    10,
    kinds.whole(1, 30),
    "How many of the newest ratings count at each step.",
    scoring=False,
)
CEILING = 3000.0  # that of Sporas, whose module would load the compiler
_LEAST_TRUST = 0.5 - 1e-12  # a rating of exactly a half must survive the change of scale


class _Level(NamedTuple):
    """The users at one distance from the viewer who may speak for others."""

    voices: Keys
    scores: Floats
    edges: Edges  # the ratings that those scores rest on


def score(meeting: Meeting, graph: Graph, settings: Settings) -> dict[str, Any]:
    levels = _search(meeting, graph, DEPTH.of(settings), WIDTH.of(settings))
    if not levels:
        return {"histos": meeting.sporas, "histos_paths": []}
    return {"histos": float(levels[-1].scores[0]), "histos_paths": _paths(meeting, graph, levels)}


def _search(meeting: Meeting, graph: Graph, depth: int, width: int) -> list[_Level]:
    """The levels from the viewer's to the seller's, or none if no chain is short enough."""
    scale, direct, hearsay = meeting.scale, meeting.direct(), meeting.hearsay().latest()
    levels = [_Level(np.array([meeting.viewer]), np.array([CEILING]), direct[:0])]
    if len(direct):
        return [*levels, _scored(direct[-1:], levels[0], scale)]
    if meeting.viewer == meeting.seller_voice or not len(hearsay):
        return []
    placed = np.array([meeting.viewer, meeting.seller_voice])
    for distance in range(1, depth):
        voices = levels[-1].voices
        if distance == 1:
            edges = meeting.given
        elif distance == depth - 1:  # only the seller's own raters can still matter
            edges = graph.received(hearsay.rater, voices, linked=True)
        else:
            edges = graph.given(voices, quota(len(voices), MOST_RETURNED))
        edges = edges[places(placed, edges.ratee_voice) < 0]
        edges = edges[latest(pairs(edges.rater, edges.ratee_voice))]
        # Someone distrusted at this distance cannot come back by a longer way.
        placed = np.union1d(placed, edges.ratee_voice)
        edges = edges[_strength(edges, scale) >= _LEAST_TRUST]
        levels.append(_scored(edges[among_last(edges.ratee_voice, width)], levels[-1], scale))
        last_step = hearsay[places(levels[-1].voices, hearsay.rater) >= 0][-width:]
        if len(last_step):
            return [*levels, _scored(last_step, levels[-1], scale)]
    return []


def _strength(edges: Edges, scale: Scale) -> Floats:
    return 0.1 + 0.9 * shares(edges.value, scale)


def _scored(edges: Edges, raters: _Level, scale: Scale) -> _Level:
    weights = raters.scores[places(raters.voices, edges.rater)]
    voices, number = np.unique(edges.ratee_voice, return_inverse=True)
    means = np.bincount(number, weights * _strength(edges, scale)) / np.bincount(number, weights)
    newest = number[latest(number)][-REACH:]
    return _Level(voices[newest], CEILING * np.minimum(means[newest], 1.0), edges)


def _paths(meeting: Meeting, graph: Graph, levels: list[_Level]) -> list[dict[str, Any]]:
    """The ratings that the seller's score rests on, from the viewer outward."""
    wanted, steps = levels[-1].voices, []
    for distance in range(len(levels) - 1, 0, -1):
        edges = levels[distance].edges
        edges = edges[places(wanted, edges.ratee_voice) >= 0]
        steps.append((distance, edges))
        wanted = np.unique(edges.rater)
    # Linked accounts appear once, under the one that was rated last.
    accounts = {
        voice: account
        for _, edges in steps[1:]
        for voice, account in zip(edges.ratee_voice.tolist(), edges.ratee.tolist(), strict=True)
    }
    names = dict(zip(accounts, graph.names(np.array([*accounts.values()], np.int64)), strict=True))
    names |= {meeting.viewer: meeting.viewer_name, meeting.seller_voice: meeting.seller_name}
    paths = []
    for distance, edges in reversed(steps):
        level = levels[distance]
        scores = level.scores[places(level.voices, edges.ratee_voice)]
        columns = edges.rater, edges.ratee_voice, edges.value, scores
        paths += [
            {
                "rater": names[rater],
                "ratee": names[ratee],
                "value": value,
                "level": distance,
                "score": reached,
            }
            for rater, ratee, value, reached in zip(
                *(each.tolist() for each in columns), strict=True
            )
        ]
    return paths


METHOD = ViewerMethod(
    "histos",
    "0..3000, along chains of ratings from the viewer. Sporas where there is none.",
    sources.ZACHARIA,
    score,
    (DEPTH, WIDTH),
)
