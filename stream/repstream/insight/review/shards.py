"""Reads from every shard, and joins what is known of accounts. It does not load the engine."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from repstream.insight import requests
from repstream.times import LAST_TIME_US

_KEYS_PER_READ = 2500  # so that the longest names fit an answer, and no read holds a worker long


class Account(NamedTuple):
    first_us: int | None  # None for an account of which nothing is known
    ratings: int
    purchases: int
    sellers: int  # that it has bought from, or rated
    banned: bool


class Shards:
    """Every call may block, and raise RepstreamError. Columns come as lists or as arrays."""

    def __init__(self, ask: Callable[[dict[str, Any]], list[dict[str, Any]]]) -> None:
        self._ask = ask

    def read(self, name: str, *arguments: Any) -> list[Any]:
        """Each shard's part, in shard order. `reads.read` has the names."""
        request = requests.request("review", read=name) | {"with": arguments}
        return [part["found"] for part in self._ask(request)]

    def accounts(self, keys: Sequence[int]) -> list[Account]:
        found: list[Account] = []
        for some in _runs(keys):
            parts = self.read("summaries", some)
            columns = {name: np.array([part[name] for part in parts]) for name in parts[0]}
            first_us = columns.pop("first_us").min(axis=0).tolist()
            sums = {name: column.sum(axis=0) for name, column in columns.items()}
            found += map(
                Account,
                [None if each == LAST_TIME_US else each for each in first_us],
                sums["ratings"].tolist(),
                sums["purchases"].tolist(),
                np.maximum(sums["rated"], sums["bought_from"]).tolist(),
                (sums["banned"] > 0).tolist(),
            )
        return found

    def names(self, keys: Sequence[int]) -> list[str]:
        """An empty one for an account that was erased, or has neither rated nor sold."""
        parts = (self.read("names", some) for some in _runs(keys))
        return [max(known) for part in parts for known in zip(*part, strict=True)]

    def scores(self, keys: Sequence[int]) -> dict[int, dict[str, Any]]:
        parts = (part for some in _runs(keys) for part in self.read("scores", some))
        return {each.pop("key"): each for part in parts for each in part}


def _runs(keys: Sequence[int]) -> Iterator[list[int]]:
    return (list(keys[at : at + _KEYS_PER_READ]) for at in range(0, len(keys), _KEYS_PER_READ))
