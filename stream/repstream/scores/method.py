"""The shapes that optional hidden scores have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from repstream.scores.graph import Graph, Meeting
from repstream.scores.history import History
from repstream.settings import Setting, Settings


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
