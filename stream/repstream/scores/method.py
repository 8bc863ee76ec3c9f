"""The shapes that optional hidden scores have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from repstream.scores.graph import Graph, Meeting
from repstream.scores.history import History
from repstream.settings import Setting, Settings


class Reads(NamedTuple):
    """The single ratings that a method needs: the latest so many, and those of a recent span."""

    latest: int = 0
    span_us: int = 0


@dataclass(frozen=True)
class Sums:
    """What a method keeps of ratings that it no longer reads one by one.

    The result is a JSON value, and must not depend on how the ratings were split into parts.
    """

    name: str
    extend: Callable[[Any, History, Settings], Any]  # from the earlier sums, or None

    def of(self, history: History, settings: Settings) -> Any:
        return self.extend(history.earlier.get(self.name), history, settings)


@dataclass(frozen=True)
class Method:
    """A file in `scores/methods/` that defines `METHOD` is found by the registry."""

    name: str
    summary: str
    source: str
    # A JSON value in the paper's units, or None without ratings to rest on. The history can be
    # empty. The result must depend on the two arguments alone.
    score: Callable[[History, Settings], Any]
    # Maps a score onto 0..1. Without it the method cannot be the `hidden` one.
    to_unit: Callable[[Any, Settings], float] | None = None
    settings: tuple[Setting[Any], ...] = ()
    # As `hidden`, it is worked out again when a rating grows older than this.
    window_us: Callable[[Settings], int] | None = None
    # With these, its cost does not grow with a seller's age. Without, it gets every rating.
    reads: Callable[[Settings], Reads] | None = None
    sums: Sums | None = None


@dataclass(frozen=True)
class ViewerMethod:
    """One that reads the rating graph on request. Its file is in `scores/viewer/`."""

    name: str
    summary: str
    source: str
    # The fields to add to `hidden`: the score under `name`, and any others under `name_...`.
    score: Callable[[Meeting, Graph, Settings], dict[str, Any]]
    settings: tuple[Setting[Any], ...] = ()  # the reader's own, so none of them is `scoring`
    needs_viewer: bool = True
