"""The rings in a system's ratings, with their accounts' and sellers' names."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from repstream.insight.review.ring_search import find_rings
from repstream.insight.review.shards import Shards
from repstream.native.compiled import Array, Bools, Ints
from repstream.times import DAY, SECOND, format_time

MOST_LIVE_RATINGS = 1_000_000  # what a running system's workers are asked for
_COLUMNS = {"rater": np.int64, "seller": np.int64, "praise": np.bool_, "time_s": np.int64}


@dataclass(frozen=True)
class Ring:
    """The columns have a row for each rating, and hold places in the lists."""

    id: str
    keys: list[int]
    accounts: list[str]  # those with the most ratings in the ring first
    sellers: list[dict[str, Any]]  # `seller` and its scores, in the order they were rated
    account: Ints
    seller: Ints
    praise: Bools
    time_s: Ints

    def as_alert(self) -> dict[str, Any]:
        """In the form of a warning, on the seller whom the ring rated last."""
        names = [each["seller"] for each in self.sellers]
        return {
            "seller": names[-1],
            "alert": "ring",
            "ratings": len(self.time_s),
            "latest": format_time(int(self.time_s.max()) * SECOND),
            "rater_count": len(self.accounts),
            "raters": self.accounts,
            "sellers": names,
        }


def rings(shards: Shards, most: int | None = None) -> list[Ring]:
    """Among the `most` ratings that arrived last, or among all."""
    rater, seller, praise, time_s = _ratings(shards, most or 2**62)
    found = find_rings(rater, seller, praise, time_s // (DAY // SECOND))
    if not found:
        return []
    keys = np.unique(rater[np.concatenate(found)]).tolist()
    names = dict(zip(keys, shards.names(keys), strict=True))
    scores = shards.scores(np.unique(seller[np.concatenate(found)]).tolist())
    named = [key for key in keys if names[key]], list(scores)  # an erasure may have come between
    made = []
    for rows in found:
        rows = rows[np.isin(rater[rows], named[0]) & np.isin(seller[rows], named[1])]
        if len(rows):
            made.append(_ring(names, scores, *(c[rows] for c in (rater, seller, praise, time_s))))
    return made


def _ratings(shards: Shards, most: int) -> list[Array]:
    columns: dict[str, list[Array]] = {name: [] for name in _COLUMNS}
    before = None
    while most > 0 and (before is None or any(before)):
        parts = shards.read("newest", before, most)
        before, most = [part["next"] for part in parts], most - sum(part["read"] for part in parts)
        for name, kind in _COLUMNS.items():
            columns[name] += [np.asarray(part[name], kind) for part in parts]
    return [np.concatenate(each) for each in columns.values()]


def _ring(
    names: dict[int, str],
    scores: dict[int, dict[str, Any]],
    rater: Ints,
    seller: Ints,
    praise: Bools,
    time_s: Ints,
) -> Ring:
    keys, account, counts = np.unique(rater, return_inverse=True, return_counts=True)
    accounts = [names[key] for key in keys.tolist()]
    by_count = sorted(range(len(keys)), key=lambda at: (-counts[at], accounts[at]))
    seller_keys, place, sizes = np.unique(seller, return_inverse=True, return_counts=True)
    by_time = np.argsort(np.bincount(place, time_s) / sizes, kind="stable")
    sellers = [scores[key] for key in seller_keys[by_time].tolist()]
    # Its first rating outlasts a ring's growth.
    first = np.lexsort((seller, rater, time_s))[0]
    digest = hashlib.blake2b(np.array([rater[first], seller[first]]).tobytes(), digest_size=8)
    return Ring(
        f"r{digest.hexdigest()}",
        keys[by_count].tolist(),
        [accounts[at] for at in by_count],
        sellers,
        np.argsort(by_count)[account],
        np.argsort(by_time)[place],
        praise,
        time_s,
    )
