"""Works out scores on request, by asking the shards about the rating graph.

`replay` asks its one shard and a reader asks the workers, through the same code.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import orjson

from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.insight.requests import checked_id
from repstream.native.compiled import Floats, Keys
from repstream.scores.graph import (
    MOST_RETURNED,
    QUESTION_VERSION,
    REACH,
    Edges,
    Meeting,
    among_last,
)
from repstream.scores.method import ViewerMethod
from repstream.scores.registry import BUILT_IN, methods, viewer_methods
from repstream.settings import Settings
from repstream.settings.kinds import Scale

Ask = Callable[[dict[str, Any]], Sequence[bytes]]  # every shard's answer to `answer_graph`


class Viewpoint:
    """One viewer and their chosen methods. Raises UsageError if those do not fit."""

    def __init__(self, viewer: str | None, names: Sequence[str], settings: Settings) -> None:
        self._methods = [_method(name) for name in sorted(set(names))]
        if not self._methods:
            raise UsageError(f"a viewer needs a method: {', '.join(viewer_methods())}")
        for method in self._methods:
            if method.needs_viewer and not viewer:
                raise UsageError(f"{method.name} scores from one user's side, so it needs a viewer")
        self._viewer, self._settings = checked_id(viewer, "a viewer") if viewer else "", settings

    def fields(self, seller: str, ask: Ask) -> dict[str, Any] | None:
        """What the methods add to the seller's `hidden`, or None for an unknown seller."""
        graph = ShardedGraph(ask)
        meeting = graph.meet(self._viewer, seller and checked_id(seller, "a seller"))
        if meeting is None:
            return None
        parts = [method.score(meeting, graph, self._settings) for method in self._methods]
        return {name: value for part in parts for name, value in part.items()}


class ShardedGraph:
    """A `Graph` whose every read is one question to all shards."""

    def __init__(self, ask: Ask) -> None:
        self._ask = ask

    def meet(self, viewer: str, seller: str) -> Meeting | None:
        about, given, received = None, [], []
        for answer in self._read("meet", viewer, seller):
            line, _, edges = answer.partition(b"\n")
            head = orjson.loads(line)
            about = about or head["about"]
            given.append(edges[: head["given_bytes"]])
            received.append(edges[head["given_bytes"] :])
        if about is None:
            return None
        about["scale"] = Scale(*about["scale"])
        return Meeting(
            viewer,
            seller,
            given=Edges.merged(given)[-REACH:],
            received=Edges.merged(received),
            **about,
        )

    def given(self, raters: Keys, each: int) -> Edges:
        edges = Edges.merged(self._read("given", raters.tolist(), each) if len(raters) else [])
        return edges[among_last(edges.rater, each)]

    def received(self, ratees: Keys, by: Keys, *, linked: bool = False) -> Edges:
        if not len(ratees) or not len(by):
            return Edges.merged([])
        return Edges.merged(self._read("received", ratees.tolist(), by.tolist(), linked))[
            -MOST_RETURNED:
        ]

    def others(self, edges: Edges, each: int) -> tuple[Floats, Floats]:
        totals = np.zeros((2, len(edges)))
        if len(edges):
            for answer in self._read("others", edges.rater.tolist(), edges.ratee.tolist(), each):
                totals += np.frombuffer(answer).reshape(2, -1)
        return totals[0], totals[1]

    def names(self, users: Keys) -> list[str]:
        answers = map(orjson.loads, self._read("names", users.tolist()) if len(users) else [])
        return [max(known) for known in zip(*answers, strict=True)]

    def _read(self, read: str, *arguments: object) -> list[bytes]:
        return list(self._ask({"version": QUESTION_VERSION, "read": read, "with": arguments}))


def _method(name: str) -> ViewerMethod:
    if name in viewer_methods():
        return viewer_methods()[name]
    if name in BUILT_IN or name in methods():
        raise UsageError(f"{name} is not worked out on request; the setting scores={name} adds it")
    raise UsageError(f"unknown method {name!r}{suggestion(name, viewer_methods())}")
