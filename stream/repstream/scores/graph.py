"""The rating graph, as the methods that are worked out on request may read it.

Every read is bounded: it takes the newest ratings that count, up to a stated number. Users are
keyed hashes, good only for equality. Linked accounts rate with one *voice*.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from repstream.native.compiled import Array, Bools, Floats, Ints, Keys
from repstream.scores.common import latest
from repstream.settings.kinds import Scale

REACH = 1_000  # the most ratings read for one user
MOST_EXAMINED = 200_000  # by one read
MOST_RETURNED = 20_000
QUESTION_VERSION = 1  # of what readers ask the shards, and of the answers
_COLUMNS = 7


class Edges:
    """Ratings, oldest first. Those of one moment are ordered by `tag`, and then by id."""

    def __init__(self, table: Ints) -> None:
        self.table = table
        self.time_us, bits, self.rater, self.ratee, self.ratee_voice, self.tag, self.domain = (
            table.T
        )
        self.value: Floats = bits.view(np.float64)

    @classmethod
    def of(
        cls,
        time_us: Ints,
        value: Floats,
        rater: Keys,
        ratee: Keys,
        ratee_voice: Keys,
        tag: Keys,
        domain: Keys,
    ) -> "Edges":
        """`rater` is a voice. `tag` stands for the ratee, and is the same under any secret."""
        bits = value.view(np.int64)
        return cls(np.column_stack((time_us, bits, rater, ratee, ratee_voice, tag, domain)))

    @classmethod
    def merged(cls, parts: list[bytes]) -> "Edges":
        """From the bytes of tables, each in order, that have no ratee in common."""
        edges = cls(np.frombuffer(b"".join(parts), np.int64).reshape(-1, _COLUMNS))
        return edges[np.lexsort((edges.tag, edges.time_us))] if len(parts) > 1 else edges

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, chosen: Any) -> "Edges":
        return Edges(self.table[chosen])

    def latest(self) -> "Edges":
        """Each rater's latest rating of each ratee."""
        return self[latest(pairs(self.rater, self.ratee))]


class Graph(Protocol):
    """A call may wait for the workers, and raise RepstreamError if they do not answer."""

    def given(self, raters: Keys, each: int) -> Edges:
        """The newest `each` ratings of each voice. At most MOST_RETURNED may be asked for."""

    def received(self, ratees: Keys, by: Keys, *, linked: bool = False) -> Edges:
        """Among the newest `quota` ratings of each ratee, those that these voices gave.

        With `linked`, the ratees are voices and stand for all their accounts.
        """

    def others(self, edges: Edges, each: int) -> tuple[Floats, Floats]:
        """For each edge, the number and sum of other voices' ratings among its ratee's newest."""

    def names(self, users: Keys) -> list[str]:
        """The ids of users who have been rated."""


@dataclass(frozen=True)
class Meeting:
    """Where every request starts: what the viewer has said, and what is said of the seller."""

    viewer_name: str
    seller_name: str
    viewer: int  # a voice, or 0 without a viewer
    seller: int
    seller_voice: int
    given: Edges  # by the viewer, of anyone
    received: Edges  # by the seller
    sporas: float | None
    scale: Scale
    as_of_us: int
    window_us: int

    def direct(self) -> Edges:
        """The viewer's ratings of the seller, from whichever side reaches further back."""
        given, received = self.given, self.received
        return max(
            given[given.ratee == self.seller], received[received.rater == self.viewer], key=len
        )

    def hearsay(self) -> Edges:
        """Everyone else's ratings of the seller."""
        return self.received[self.received.rater != self.viewer]

    def elsewhere(self) -> Edges:
        """The viewer's ratings of other sellers."""
        return self.given[self.given.ratee != self.seller]

    def in_window(self, edges: Edges) -> Edges:
        return edges[edges.time_us >= self.as_of_us - self.window_us]

    def shared_past(self, graph: Graph, most: int) -> Edges:
        """What the viewer and the seller's raters said of the seller and of the viewer's others.

        Of those raters' ratings of the others, only the newest `most` are kept.
        """
        elsewhere, hearsay = self.elsewhere(), self.hearsay()
        shared = graph.received(np.unique(elsewhere.ratee), np.unique(hearsay.rater))[-most:]
        # At a tie the viewer comes last, having heard the others.
        parts = shared, hearsay, elsewhere, self.direct()
        edges = Edges(np.concatenate([part.table for part in parts]))
        return edges[np.argsort(edges.time_us, kind="stable")]


def quota(users: int, total: int = MOST_EXAMINED) -> int:
    """How many ratings to read for each of this many users."""
    return min(REACH, total // max(users, 1))


def pairs(first: Array, second: Array) -> Keys:
    """One key for two, of which at least one is a keyed hash."""
    return first.astype(np.int64) * 0x1E3779B97F4A7C15 + second


def among_last(keys: Array, each: Array | int) -> Bools:
    """Is each place among the last `each` of its key? `each` may be given by place."""
    order = np.argsort(keys, kind="stable")
    ordered, later = keys[order], np.empty(len(keys), np.int64)
    later[order] = np.searchsorted(ordered, ordered, side="right") - np.arange(len(keys))
    return later <= each


def places(keys: Keys, wanted: Keys) -> Ints:
    """Where each wanted key is among the distinct `keys`, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)
