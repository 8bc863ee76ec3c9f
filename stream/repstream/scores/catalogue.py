"""Every method, described for people: what it is, how to turn it on, and its settings."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from repstream.scores import sources
from repstream.scores.registry import methods, viewer_methods
from repstream.settings import CORE_SETTINGS, Setting

_WINDOWED = ("window", "frequency_floor", "unfair_share")
_BUILT_IN = (
    ("guarded", "A weighted share of satisfied buyers, on 0..1.", sources.OURS, ()),
    (
        "mean",
        "The mean of raters' latest ratings, behind the frequency filter.",
        sources.DELLAROCAS,
        _WINDOWED,
    ),
    ("median", "The median of the same ratings.", sources.DELLAROCAS, _WINDOWED),
    (
        "sporas",
        "0..3000, with its deviation. Raters weigh their own score.",
        sources.ZACHARIA,
        ("theta",),
    ),
    (
        "earned",
        "The share of satisfied buyers on 0..1, and stars. Raters pay for weight with credit.",
        sources.OURS,
        ("half_life",),
    ),
)
_PUBLIC = (
    ("step", "Moves toward the hidden score, rounded at random.", sources.OURS, ("shared_draw",)),
    (
        "iterative",
        "Moves toward a bit, drawn with the hidden score as its chance.",
        sources.HIPER,
        ("public_alpha", "public_start", "shared_draw"),
    ),
    (
        "mean",
        "The mean of such bits, weighted by the pace of ratings.",
        sources.HIPER,
        ("shared_draw",),
    ),
    (
        "accumulation",
        "A sum that each such bit moves up or down. Not on 0..1.",
        sources.HIPER,
        ("shared_draw",),
    ),
    ("exact", "The hidden score itself, once a tick. It shields no rater.", sources.OURS, ()),
    (
        "follow",
        "Drawn near the hidden score at random times, and at once when many ratings move that.",
        sources.OURS,
        ("shared_draw",),
    ),
)


@dataclass(frozen=True)
class Entry:
    name: str
    kind: str  # built_in, optional, on_request or public
    summary: str
    source: str
    use: tuple[str, ...]  # each way to turn it on, as flags
    settings: tuple[Setting[Any], ...]


def catalogue() -> list[Entry]:
    entries = [
        Entry(name, "built_in", summary, source, (f"--set hidden={name}",), _core(settings))
        for name, summary, source, settings in _BUILT_IN
    ]
    for name, method in methods().items():
        roles = ("scores", "hidden") if method.to_unit else ("scores",)
        use = tuple(f"--set {role}={name}" for role in roles)
        entries.append(Entry(name, "optional", method.summary, method.source, use, method.settings))
    for name, asked in viewer_methods().items():
        use = (f"{'--viewer USER ' * asked.needs_viewer}--method {name}",)
        entries.append(Entry(name, "on_request", asked.summary, asked.source, use, asked.settings))
    return entries + [
        Entry(name, "public", summary, source, (f"--set public={name}",), _core(settings))
        for name, summary, source, settings in _PUBLIC
    ]


def _core(names: Iterable[str]) -> tuple[Setting[Any], ...]:
    return tuple(CORE_SETTINGS[name] for name in names)
