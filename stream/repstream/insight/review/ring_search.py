"""Finds groups of accounts that rate the same sellers, the same way, at about the same time.

Two crowds, each on one seller, that share several accounts make a seed. A seed is then grown in
turns: to the sellers on whom its accounts bunch, and to the accounts that bunch on those sellers.
No step compares accounts pair by pair, so a giant seller costs no more than its ratings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from repstream.native.compiled import Array, Bools, Floats, Ints

FEWEST_ACCOUNTS, FEWEST_SELLERS = 8, 3
WINDOW_DAYS = 60  # "about the same time"
LEAST_SHARE = 0.4  # of a seller's like ratings in those days, on FEWEST_SELLERS of them
IN_STEP_SHARE, IN_STEP_SELLERS = 0.75, 5  # or this share of the accounts rate each of so many

_SEED_DAYS, _SEED_ACCOUNTS, _SEED_OVERLAP = 90, 4, 0.03
_NEIGHBOURS = 10  # a crowd is paired with an account's next few, and not with all
_PAIRS_AT_ONCE = 1_000_000
_TURNS = 4
_FEWEST_ON_A_SELLER, _LEAST_PART, _LEAST_PRESENCE = 4, 0.15, 0.015
_LEAST_EVIDENCE = 6.0  # a log-likelihood ratio
_AROUND_DAYS = 90
_ROWS_PER_RATING, _ROWS_ANYWAY, _ROWS_PER_TURN = 20, 20_000_000, 1500  # bound all the growing
_DAY_BITS = 23  # the year 9999 fits, and a window past it
_DAY_MASK = (1 << _DAY_BITS) - 1


class _Windows(NamedTuple):
    """Stretches of rows, each of one seller and side."""

    start: Ints
    end: Ints


def find_rings(raters: Array, sellers: Array, praises: Bools, days: Array) -> list[Ints]:
    """For each ring, the places of its ratings: one for each account, seller and side."""
    if len(raters) < FEWEST_ACCOUNTS * FEWEST_SELLERS:
        return []
    log = _Log(raters, sellers, praises, days)
    rings, taken = [], np.zeros(len(log.rater), np.bool_)
    for seed in log.seeds():
        if log.budget < 0:
            break
        if 2 * np.count_nonzero(taken[seed]) < len(seed):
            rows = log.grow(log.rater[seed])
            if 2 * np.count_nonzero(taken[rows]) < len(rows):
                taken[rows] = True
                rings.append(log.places[rows])
    return rings


class _Log:
    """Rows are in order of target, which is a seller and a side, and then of day."""

    def __init__(self, raters: Array, sellers: Array, praises: Bools, days: Array) -> None:
        rater = np.unique(raters, return_inverse=True)[1]
        target = 2 * np.unique(sellers, return_inverse=True)[1] + praises
        day = days.astype(np.int64) + _AROUND_DAYS  # so that no window starts below zero
        order = np.lexsort((day, rater, target))
        last = np.append((np.diff(target[order]) != 0) | (np.diff(rater[order]) != 0), True)
        kept = order[last]
        self.places = kept[np.argsort(target[kept] << _DAY_BITS | day[kept], kind="stable")]
        self.rater, self.day = rater[self.places], day[self.places]
        self.stamp = target[self.places] << _DAY_BITS | self.day
        self.by_rater = np.argsort(self.rater << _DAY_BITS | self.day, kind="stable")
        self.rater_stamp = (self.rater << _DAY_BITS | self.day)[self.by_rater]
        self.all_days = np.sort(self.day)
        self.budget = _ROWS_ANYWAY + _ROWS_PER_RATING * len(self.rater)

    def seeds(self) -> Iterator[Ints]:
        """The rows in one crowd of those who are in a second too, the likeliest seed first."""
        crowd = np.cumsum(_starts(self.stamp - self.day % _SEED_DAYS)) - 1
        sizes = np.bincount(crowd)
        bounds = np.append(0, np.cumsum(sizes))
        first, second, shared = _shared(*self._core(crowd), len(sizes))
        overlap = shared / np.sqrt(sizes[first] * sizes[second])
        order = np.argsort(-overlap * np.sqrt(shared), kind="stable")
        for at in order[overlap[order] >= _SEED_OVERLAP].tolist():
            ours, theirs = (np.arange(bounds[c], bounds[c + 1]) for c in (first[at], second[at]))
            self.budget -= len(ours) + len(theirs)
            yield ours[np.isin(self.rater[ours], self.rater[theirs], kind="sort")]

    def _core(self, crowd: Ints) -> tuple[Ints, Ints]:
        """Raters and crowds, in order of rater, without those too small to be in a ring."""
        rater, crowd = self.rater[self.by_rater], crowd[self.by_rater]
        for _ in range(3):
            kept = np.bincount(crowd)[crowd] >= _SEED_ACCOUNTS
            rater, crowd = rater[kept], crowd[kept]
            kept = np.bincount(rater)[rater] >= 2
            rater, crowd = rater[kept], crowd[kept]
        return rater, crowd

    def grow(self, accounts: Ints) -> Ints:
        """The rows of the ring that these accounts lead to, or none."""
        nothing = np.empty(0, np.int64)
        accounts = np.sort(accounts)
        for _ in range(_TURNS):
            windows = self._bunches(accounts, margin=0.25)
            if len(windows.start) < FEWEST_SELLERS:
                return nothing
            before, accounts = accounts, self._regulars(windows)
            if len(accounts) < _SEED_ACCOUNTS:
                return nothing
            if np.array_equal(before, accounts):
                break
        windows = self._bunches(accounts, margin=0.0)
        rows, window = _spans(*windows)
        theirs = np.isin(self.rater[rows], accounts, kind="sort")
        rows, window = rows[theirs], window[theirs]
        _, account, hits = np.unique(self.rater[rows], return_inverse=True, return_counts=True)
        kept = hits[account] >= FEWEST_SELLERS
        given = np.bincount(window[kept], minlength=len(windows.start))
        members = np.count_nonzero(hits >= FEWEST_SELLERS)
        dominates = self._sellers(windows, given >= LEAST_SHARE * (windows.end - windows.start))
        in_step = self._sellers(windows, given >= IN_STEP_SHARE * members)
        stands_out = dominates >= FEWEST_SELLERS or in_step >= IN_STEP_SELLERS
        return rows[kept] if stands_out and members >= FEWEST_ACCOUNTS else nothing

    def _sellers(self, windows: _Windows, chosen: Bools) -> int:
        return len(np.unique(self.stamp[windows.start[chosen]] >> _DAY_BITS + 1))

    def _bunches(self, accounts: Ints, margin: float) -> _Windows:
        """For each target on which these accounts bunch, the days in which most of them did."""
        rows = np.sort(self.by_rater[_spans(*self._between(accounts, 0, _DAY_MASK))[0]])
        self.budget -= len(rows) + _ROWS_PER_TURN
        stamp = self.stamp[rows]
        counts = np.searchsorted(stamp, stamp + WINDOW_DAYS, "right") - np.arange(len(rows))
        least = max(_FEWEST_ON_A_SELLER, _LEAST_PART * len(accounts))
        able = np.flatnonzero(counts >= least)
        able = able[np.lexsort((-counts[able], stamp[able] >> _DAY_BITS))]
        best = able[_starts(stamp[able] >> _DAY_BITS)]
        low, high = stamp[best], stamp[best + counts[best] - 1]
        more = np.ceil(margin * (high - low + 1)).astype(np.int64)
        start = np.searchsorted(self.stamp, low - more)
        end = np.searchsorted(self.stamp, high + more, "right")
        present = counts[best] >= _LEAST_PRESENCE * (end - start)
        return _Windows(start[present], end[present])

    def _regulars(self, windows: _Windows) -> Ints:
        """The accounts that are in these windows far more often than their activity explains."""
        rows = _spans(*windows)[0]
        self.budget -= len(rows)
        accounts, hits = np.unique(self.rater[rows], return_counts=True)
        accounts, hits = accounts[hits >= FEWEST_SELLERS], hits[hits >= FEWEST_SELLERS]
        first, last = self.day[rows].min() - _AROUND_DAYS, self.day[rows].max() + _AROUND_DAYS
        start, end = self._between(accounts, first, last)
        others = np.diff(np.searchsorted(self.all_days, [first, last + 1]))[0] - hits.sum()
        # Without a past to compare with, any three ratings would be sure to fall here.
        chance = len(rows) / (len(rows) + max(others, 4 * len(rows)))
        found: Ints = accounts[_evidence(hits, end - start, chance) >= _LEAST_EVIDENCE]
        return found

    def _between(self, accounts: Ints, first_day: int, last_day: int) -> tuple[Ints, Ints]:
        """Where these accounts' ratings of those days lie in `by_rater`."""
        low = accounts << _DAY_BITS
        start = np.searchsorted(self.rater_stamp, low + first_day)
        return start, np.searchsorted(self.rater_stamp, low + last_day, "right")


def _shared(rater: Ints, crowd: Ints, crowds: int) -> tuple[Ints, Ints, Ints]:
    """The pairs of crowds that share enough accounts, and how many. Counted in parts."""
    crowd = crowd[np.lexsort((crowd, rater))]
    following = np.searchsorted(rater, rater, "right") - np.arange(len(rater)) - 1
    order = np.argsort(crowd, kind="stable")
    reach = np.minimum(following, _NEIGHBOURS)[order]
    part = ((np.cumsum(reach) - reach) // _PAIRS_AT_ONCE)[
        np.searchsorted(crowd[order], crowd[order])
    ]
    found = []
    for rows in np.split(order, np.flatnonzero(np.diff(part)) + 1):
        later, owner = _spans(rows + 1, rows + 1 + np.minimum(following[rows], _NEIGHBOURS))
        pairs, counts = np.unique(crowd[rows][owner] * crowds + crowd[later], return_counts=True)
        found.append(np.array([pairs, counts])[:, counts >= _SEED_ACCOUNTS])
    pairs, counts = np.concatenate(found, axis=1)
    return pairs // crowds, pairs % crowds, counts


def _evidence(hits: Ints, tries: Ints, chance: float) -> Floats:
    """How much likelier each count of hits is at its own rate than by chance. 0 if it is lower."""
    rate = hits / tries
    missed = (tries - hits) * np.log(np.maximum(1 - rate, 1e-12) / (1 - chance))
    return np.where(rate > chance, hits * np.log(rate / chance) + missed, 0.0)


def _starts(values: Ints) -> Bools:
    """Where each run of equal values begins."""
    starts: Bools = np.diff(values, prepend=-1) != 0
    return starts


def _spans(start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Every number in these ranges, and the range that each is in."""
    sizes = end - start
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return (start - np.cumsum(sizes) + sizes)[owner] + np.arange(len(owner)), owner
