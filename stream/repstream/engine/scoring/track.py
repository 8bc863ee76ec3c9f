"""Kernels for a track: the ratings of one seller that count, folded in order, with a way back.

A rater who returns finds their earlier rating here, so that their weight can move to the new one
and Sporas can drop the old. Snapshots let a change be folded from near its own time.
"""

from typing import NamedTuple

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import NEVER_BEFORE, NONE, UP_TO_DATE
from repstream.engine.rules import Rules
from repstream.engine.scoring import adding
from repstream.engine.storage.arrays import Arrays, Folds
from repstream.engine.structures.index import first_probe, mix, probe, put, slots_for, wide
from repstream.native.compiled import Array, Ints, Row, inlined, kernel, leaf
from repstream.native.intrinsics import prefetch
from repstream.scores import earned, guarded, sporas
from repstream.times import DAY

ENTRY = np.dtype(  # one rating that counts; `previous`, `before` and `after` are entries, or NONE
    [
        ("row", np.int32),
        ("rater", np.int32),  # whom it spoke for when it was added, which a link may change
        ("previous", np.int32),  # by the same rater
        ("before", np.int32),  # the neighbours among each rater's latest entries
        ("after", np.int32),
        # The rater's guarded weight once this day has ended, over the fading until then. Only
        # their first entry of a day adds weight. The others hold -1 less the number of that one.
        ("held", np.float64),
    ]
)
POSITION = np.dtype(
    [
        ("size", np.int64),
        ("day_start", np.int64),  # the first entry of the latest day
        ("last_return", np.int64),
        ("fading", np.float64),  # the product of all fading so far
    ]
)
HEAD, START = 0, 1  # rows of the snapshots: the present, and then the ones to go back to


class Track(NamedTuple):
    entries: Array
    latest: Array  # an index of each rater's latest entry
    positions: Array  # these three are the snapshots
    folds: Array
    earned_folds: Array
    interval: int  # entries between snapshots


@kernel
def new_track(entries: int, interval: int) -> Track:
    """With room for so many entries. `start` it before use."""
    snapshots = START + 1 + entries // interval
    return Track(
        np.empty(entries, ENTRY),
        np.zeros(slots_for(entries), np.uint32),
        np.zeros(snapshots, POSITION),
        np.zeros(snapshots, layout.FOLD),
        np.zeros(snapshots, earned.STATE),
        interval,
    )


@inlined
def _copy(track: Track, source: int, target: int) -> None:
    track.positions[target] = track.positions[source]
    track.folds[target] = track.folds[source]
    track.earned_folds[target] = track.earned_folds[source]


@leaf
def start(track: Track, folds: Folds, seller: int) -> None:
    """Begin a new track from what the seller's ratings that have left add up to."""
    if len(folds.bases):
        track.folds[START] = folds.bases[seller]
    if len(folds.earned_bases):
        track.earned_folds[START] = folds.earned_bases[seller]
    position = track.positions[START]
    position.last_return, position.fading = NONE, 1.0
    _copy(track, START, HEAD)


@inlined
def find_latest(track: Track, rater: int) -> tuple[int, int, int]:
    """The hash, slot and latest entry of this rater."""
    hashed = mix(rater, rater)
    slot, entry = first_probe(track.latest, hashed)
    while entry != NONE and track.entries[entry].rater != rater:
        slot, entry = probe(track.latest, hashed, slot)
    return hashed, slot, entry


@leaf
def reindex(track: Track) -> None:
    """Fill an empty index, in the order that `go_back` undoes."""
    for entry in range(track.positions[HEAD].size):
        hashed, slot, _ = find_latest(track, wide(track.entries[entry].rater))
        put(track.latest, slot, hashed, entry)


@leaf
def go_back(track: Track, size: int) -> None:
    """To the snapshot with this many entries."""
    entries = track.entries
    for entry in range(track.positions[HEAD].size - 1, size - 1, -1):
        hashed, slot, _ = find_latest(track, wide(entries[entry].rater))
        previous = wide(entries[entry].previous)
        if previous == NONE:
            track.latest[slot] = 0  # the last one in, so no other probe passes over it
            continue
        put(track.latest, slot, hashed, previous)
        entries[entries[previous].after].before = previous
        if entries[previous].before != NONE:
            entries[entries[previous].before].after = previous
    _copy(track, START + size // track.interval, HEAD)


@inlined
def _day_of(facts: Arrays, track: Track, entry: int) -> int:
    return int(facts.ratings[track.entries[entry].row].time_us // DAY)


@inlined
def _first_of_day(track: Track, entry: int) -> int:
    held = track.entries[entry].held
    return int(-1.0 - held) if held < 0.0 else entry


@inlined
def _gap(facts: Arrays, track: Track, day: int, earlier: int) -> int:
    return NEVER_BEFORE if earlier == NONE else day - _day_of(facts, track, earlier)


@inlined
def _held_before(track: Track, entry: int) -> float:
    """By the rater of this entry, which is their first of its day, from earlier days."""
    previous = wide(track.entries[entry].previous)
    return 0.0 if previous == NONE else float(track.entries[_first_of_day(track, previous)].held)


@leaf
def _end_day(facts: Arrays, rules: Rules, track: Track, next_day: int) -> None:
    """The day's surges are now known, and with them its raters' weights."""
    position, fold = track.positions[HEAD], track.folds[HEAD]
    factors = (
        (_factor(fold, 0, 0), _factor(fold, 0, 1), _factor(fold, 0, 2)),
        (_factor(fold, 1, 0), _factor(fold, 1, 1), _factor(fold, 1, 2)),
    )
    for at in range(position.day_start, position.size):
        entry = track.entries[at]
        if entry.held >= 0.0:
            group, side = _cell(facts, rules, wide(entry.row))
            repeat = adding.repeat_after(_gap(facts, track, wide(fold.day), wide(entry.previous)))
            entry.held = _held_before(track, at) + factors[group][side] * repeat / position.fading
    position.fading *= guarded.fade(guarded.sums(fold)[0], next_day - fold.day)
    position.day_start = position.size


@inlined
def _factor(fold: Row, group: int, side: int) -> float:
    if fold.today[group, side] == 0.0:
        return 0.0
    return guarded.standing_of(wide(group)) * guarded.surge(fold, wide(group), wide(side))


@inlined
def _cell(facts: Arrays, rules: Rules, row: int) -> tuple[int, int]:
    return adding.group_of(facts.ratings[row]), adding.side_of(facts, rules, row)


@leaf
def _move_weight(facts: Arrays, rules: Rules, track: Track, entry: int) -> None:
    """All of a returning rater's weight goes to the side of their latest rating."""
    entries, fold = track.entries, track.folds[HEAD]
    old_side = adding.side_of(facts, rules, wide(entries[entries[entry].previous].row))
    shift = (adding.side_of(facts, rules, wide(entries[entry].row)) - old_side) / 2
    if shift == 0.0:
        return
    first = _first_of_day(track, entry)
    fold.satisfied += _held_before(track, first) * track.positions[HEAD].fading * shift
    if first != entry:
        gap = _gap(facts, track, wide(fold.day), wide(entries[first].previous))
        group, side = _cell(facts, rules, wide(entries[first].row))
        fold.today_satisfied[group, side] += adding.repeat_after(gap) * shift


@leaf
def _last_on_side(facts: Arrays, rules: Rules, track: Track, entry: int) -> int:
    """This rater's previous entry on the same side. One with no trust is passed over."""
    side = adding.side_of(facts, rules, wide(track.entries[entry].row))
    entry = wide(track.entries[entry].previous)
    while entry != NONE:
        row = wide(track.entries[entry].row)
        if adding.side_of(facts, rules, row) == side and facts.distrust[row] < 1.0:
            break
        entry = wide(track.entries[entry].previous)
    return entry


@leaf
def _redo_sporas(facts: Arrays, rules: Rules, track: Track) -> None:
    """From so far before the last return that where it starts no longer matters."""
    entries, fold, position = track.entries, track.folds[HEAD], track.positions[HEAD]
    entry, reach = wide(position.last_return), sporas.REACH * rules.theta
    while entries[entry].before != NONE and reach > 0:
        entry, reach = wide(entries[entry].before), reach - 1
        prefetch(facts.ratings, entries[entry].row)
    fold.sporas, fold.deviation = track.folds[START].sporas, track.folds[START].deviation
    if track.folds[START].ratings == 0:
        fold.deviation = sporas.FIRST_DEVIATION
    while entry < position.size - 1:
        adding.add_to_sporas(rules, fold, facts.ratings[entries[entry].row])
        entry = wide(entries[entry].after)
    adding.add_to_sporas(rules, fold, facts.ratings[entries[entry].row])


@leaf
def _append(
    facts: Arrays, rules: Rules, track: Track, row: int, ticks: tuple[int, int, int]
) -> None:
    entries, position, fold = track.entries, track.positions[HEAD], track.folds[HEAD]
    at, day, horizon = wide(position.size), facts.ratings[row].time_us // DAY, ticks[1]
    if fold.days and day > fold.day:
        _end_day(facts, rules, track, day)
    rater = verdicts.principal_of(facts, row, verdicts.view_of(horizon))
    hashed, slot, previous = find_latest(track, rater)
    put(track.latest, slot, hashed, at)
    entry, gap = entries[at], _gap(facts, track, day, previous)
    entry.row, entry.rater, entry.previous, entry.before = row, rater, previous, at - 1
    entry.held = -1.0 - _first_of_day(track, previous) if gap == 0 else 0.0
    if at:
        entries[at - 1].after = at
    position.size += 1
    adding.add_to_guarded(facts, rules, fold, row, gap, horizon)
    if rules.earned:
        has_trust = facts.distrust[row] < 1.0
        gap = _gap(facts, track, day, _last_on_side(facts, rules, track, at)) if has_trust else 0
        adding.add_to_earned(facts, rules, track.earned_folds[HEAD], row, gap, ticks)
    if previous != NONE:
        entries[entries[previous].after].before = entries[previous].before
        if entries[previous].before != NONE:
            entries[entries[previous].before].after = entries[previous].after
        _move_weight(facts, rules, track, at)
        position.last_return, fold.sporas = at, np.nan  # worked out once, after the last
    elif not np.isnan(fold.sporas):
        adding.add_to_sporas(rules, fold, facts.ratings[row])
    if position.size % track.interval == 0:
        if np.isnan(fold.sporas) and at - position.last_return > sporas.REACH * rules.theta:
            _redo_sporas(facts, rules, track)  # or every later snapshot would owe this
        _copy(track, HEAD, START + position.size // track.interval)


class Outcome(NamedTuple):
    """What folding some rows found beside the folds."""

    joined: int
    waiting: int
    waits_from_us: int  # the time of the first row that adds to `waiting`
    differs_from_us: int  # where the entries first differ from those that were there before


@kernel
def fold_rows(
    facts: Arrays,
    rules: Rules,
    track: Track,
    rows: Ints,
    old_size: int,
    ticks: tuple[int, int, int],
) -> Outcome:
    """Add the seller's rows that follow the last entry. `ticks` are as in `add_to_earned`."""
    (closed, horizon, closing), position = ticks, track.positions[HEAD]
    found = verdicts.judge(facts, rules, rows, horizon)
    joined = waiting = 0
    waits_from_us = differs_from_us = UP_TO_DATE
    for at in range(len(rows)):
        rating, verdict = facts.ratings[rows[at]], wide(found[at])
        joined += verdict < verdicts.WAITING
        step = adding.waits(facts, rules, rows[at], verdict, closed)
        if step:
            waiting, waits_from_us = waiting + step, min(waits_from_us, rating.time_us)
        if verdict != verdicts.COUNTS:
            if rules.earned and rating.tick == closing:
                facts.stakes[rows[at]].paid = 0  # it may have counted until its revision came
            continue
        old = wide(track.entries[position.size].row) if position.size < old_size else NONE
        if old != rows[at]:
            old_us = UP_TO_DATE if old == NONE else facts.ratings[old].time_us
            differs_from_us = min(differs_from_us, min(old_us, rating.time_us))
        if facts.groups[rating.rater, layout.CLOSED] != facts.groups[rating.rater, layout.LIVE]:
            differs_from_us = min(differs_from_us, rating.time_us)  # the views have other raters
        _append(facts, rules, track, rows[at], ticks)
    if position.size < old_size:
        old_us = facts.ratings[track.entries[position.size].row].time_us
        differs_from_us = min(differs_from_us, old_us)
    if np.isnan(track.folds[HEAD].sporas):
        _redo_sporas(facts, rules, track)
    adding.sum_up(rules, track.folds[HEAD], track.earned_folds[HEAD])
    return Outcome(joined, waiting, waits_from_us, differs_from_us)
