"""The shape that every optional hidden score has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
    moves_with_time: bool = False  # it can change in a tick with no event for the seller
