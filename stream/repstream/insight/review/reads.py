"""A shard's end of the reads that `shards.Shards` makes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from repstream.engine.queries import accounts, activity, dealings, holds
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.insight.review import patterns
from repstream.insight.review.shards import Shards
from repstream.native.compiled import Keys


def read(report: Report, shard: Shard, request: dict[str, Any]) -> dict[str, Any]:
    """An argument that is a list by shard gives each shard its own entry."""
    own = shard.number
    reads: dict[str, Callable[..., Any]] = {
        "summaries": lambda keys: accounts.summaries(shard, _keys(keys)),
        "profile": lambda name, reach: accounts.profile(report, shard, name, reach),
        "given": lambda key, pages: accounts.given(report, shard, key, *pages[own]),
        "scores": lambda keys: accounts.scores(report, shard, _keys(keys)),
        "on_networks": lambda networks, most: accounts.on_networks(shard, networks, most),
        "names": lambda keys: accounts.names(shard, _keys(keys)),
        "search": lambda text, most: accounts.search(shard, text, most),
        "newest": lambda before, most: activity.newest(shard, before and before[own], most),
        "warned": lambda starts: activity.warned(report, shard, starts[own] if starts else 0),
        "suspects": lambda name, also: patterns.suspects(report, shard, name, also),
        "news": lambda cursors, reach: dealings.news(shard, _own(cursors, own), reach),
        "named": lambda wanted: dealings.named(shard, *_own(wanted, own) or ([], [])),
        "holds": lambda before_us: holds.tally(shard, before_us),
    }
    return {"found": reads[request["read"]](*request["with"])}


def in_process(*shards: Shard) -> Shards:
    """Valid until one of them next changes."""
    reports = [(Report(shard), shard) for shard in shards]
    return Shards(lambda request: [read(*each, request) for each in reports])


def _own(by_shard: list[Any], own: int) -> Any:
    """None if the asker knew of fewer shards."""
    return by_shard[own] if own < len(by_shard) else None


def _keys(keys: list[int]) -> Keys:
    return np.array(keys, np.int64)
