"""The warnings that are up in a shard's live view, and the raters behind them."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from repstream.engine import layout
from repstream.engine.alerts import signs
from repstream.engine.alerts.signs import CROWDED, FALL, FLOOD, NAMES
from repstream.engine.shard import Shard
from repstream.engine.structures.index import first_places
from repstream.engine.structures.tables import Table
from repstream.native.compiled import Array, Bools, Ints
from repstream.scores import guarded
from repstream.times import DAY, format_time

MOST_RATERS = 50
NAMES_OF = [
    tuple(name for bit, name in enumerate(NAMES) if bits >> bit & 1)
    for bits in range(signs.ALL + 1)
]

_NOTES: WeakKeyDictionary[Shard, "_Notes"] = WeakKeyDictionary()
_MARKS = ("ratings", "last", "day_weight")  # of a fold; moderation and new ratings change them


class _Notes:
    """What spares work, by seller. None of it is stored."""

    def __init__(self) -> None:
        self.judged = Table([*((name, layout.FOLD[name]) for name in _MARKS), ("up", np.bool_)])


def current(shard: Shard, sellers: Ints) -> Ints:
    """The signs of each seller. The live view must be fresh, as it is under a `Report`."""
    facts = shard.facts
    today = ((shard.live.ticks_of(sellers) + 1) * shard.rules.tick_us - 1) // DAY
    sellers = np.ascontiguousarray(sellers, np.int64)
    return signs.current_signs(facts.arrays, shard.rules, facts.folds.data, sellers, today)


def warned(shard: Shard) -> Ints:
    """The sellers with a warning. Time alone starts none, so most need no second look."""
    folds, judged = shard.facts.folds.rows[:, layout.LIVE], _notes_of(shard).judged.rows
    unsure = judged["up"].copy()
    for name in _MARKS:
        unsure |= folds[name] != judged[name]
    sellers = np.flatnonzero(unsure)
    for name in _MARKS:
        judged[name][sellers] = folds[name][sellers]
    judged["up"][sellers] = current(shard, sellers) != 0
    return np.flatnonzero(judged["up"])


def describe(shard: Shard, seller: int, raised: int) -> list[dict[str, Any]]:
    """A record for each warning among the signs that `current` has just given."""
    day = int(shard.facts.folds.data["day"][seller, layout.LIVE])
    rows = signs.recent_rows(shard.facts.arrays, shard.rules, seller, day)
    name = shard.facts.seller_names(np.array([seller]))[0]
    return [
        {"seller": name, "alert": alert, **involved(shard, rows, alert, raised)}
        for alert in NAMES_OF[raised & signs.ALL]
    ]


def involved(shard: Shard, recent: Ints, alert: str, raised: int) -> dict[str, Any]:
    """Which of these recent ratings make up a warning, and whose they are."""
    facts = shard.facts
    ratings = facts.ratings.data.take(recent[concerned(shard, recent, alert, raised)])[::-1]
    # Those who rated most come first, then those of the busiest days, then the latest.
    keys = -_occurrences(ratings["time_us"] // DAY), -_occurrences(ratings["rater"])
    raters = list(dict.fromkeys(ratings["rater"][np.lexsort(keys)].tolist()))
    return {
        "ratings": len(ratings),
        "latest": format_time(ratings["time_us"][0]) if len(ratings) else None,
        "rater_count": len(raters),
        "raters": facts.user_names(np.array(raters[:MOST_RATERS], np.int64)),
    }


def concerned(shard: Shard, recent: Ints, alert: str, raised: int) -> Bools:
    """Which of these recent ratings a warning is about."""
    bit, rules = 1 << NAMES.index(alert), shard.rules
    if bit in (FLOOD, CROWDED):
        days, raters, origins = signs.columns_of(shard.facts.arrays, recent)
        return signs.flooding(days, raters) if bit == FLOOD else signs.crowding(raters, origins)
    ratings = shard.facts.ratings.data.take(recent)
    side = 1 + np.sign(ratings["value"] - (rules.low + rules.high) / 2).astype(np.int64)
    cell = 3 * (ratings["flags"] & layout.ESTABLISHED != 0) + side
    found: Bools = (
        side != guarded.POSITIVE if bit == FALL else raised >> signs.CELLS_FROM >> cell & 1 != 0
    )
    return found


def _occurrences(keys: Array) -> Ints:
    first = first_places(keys.astype(np.int64))
    return np.bincount(first)[first]


def _notes_of(shard: Shard) -> _Notes:
    if shard not in _NOTES:
        _NOTES[shard] = _Notes()
    notes, size = _NOTES[shard], shard.facts.sellers.size
    notes.judged.grow_to(size)
    return notes
