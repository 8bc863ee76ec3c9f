"""Kernels that note from what time on a seller's ratings must be folded or summed again."""

from repstream.engine import layout
from repstream.engine.layout import CLOSED, LIVE, NONE
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.pairs import first_of_deal
from repstream.engine.structures.index import wide
from repstream.native.compiled import Ints, inlined, kernel, leaf


@leaf
def _lower(facts: Arrays, seller: int, row: int, flags: int) -> None:
    rating = facts.ratings[row]
    time_us = rating.time_us
    if rating.flags & (layout.CONFLICT | layout.DEAD) or _may_share_id(facts, row):
        time_us = NONE
    elif rating.flags & layout.RETURNING:  # it may replace an earlier version, or cease to
        first = first_of_deal(facts, wide(rating.ratee), wide(rating.rater), rating.transaction)[1]
        time_us = facts.ratings[first].time_us
    redo_us, recheck_us = facts.upkeep[seller].redo_us, facts.upkeep[seller].recheck_us
    if flags & layout.REFOLD:
        redo_us[CLOSED] = min(redo_us[CLOSED], time_us)
        recheck_us[CLOSED] = min(recheck_us[CLOSED], time_us)
    if flags & layout.STALE:
        redo_us[LIVE] = min(redo_us[LIVE], time_us)
    if flags & (layout.REFOLD | layout.STALE):
        recheck_us[LIVE] = min(recheck_us[LIVE], time_us)
    if len(facts.details) and facts.details[row, 0]:
        facts.marks[row] |= layout.STIRRED


@inlined
def _may_share_id(facts: Arrays, row: int) -> bool:
    """With a rating of another trade, which it could replace or cease to."""
    rating = facts.ratings[row]
    return bool(
        rating.flags & layout.RETURNING and facts.users[rating.rater].flags & layout.IN_CONFLICT
    )


@inlined
def redo_from(facts: Arrays, seller: int, row: int, flags: int) -> None:
    """This rating has changed: for the closed view with REFOLD, and for the live one with STALE."""
    if facts.sellers[seller].flags & (layout.TRACKED | layout.SUMMED):
        _lower(facts, seller, row, flags)


@kernel
def flag_ratings(facts: Arrays, rows: Ints, flags: int) -> None:
    for row in rows:
        seller = wide(facts.users[facts.ratings[row].ratee].seller)
        facts.sellers[seller].flags |= flags
        redo_from(facts, seller, row, flags)


@kernel
def note_joined(facts: Arrays, rows: Ints, tick: int) -> None:
    """Those of these ratings that had waited have met their trade in this tick."""
    for row in rows:
        if facts.ratings[row].tick < tick:
            seller = wide(facts.users[facts.ratings[row].ratee].seller)
            redo_from(facts, seller, row, wide(layout.REFOLD))
