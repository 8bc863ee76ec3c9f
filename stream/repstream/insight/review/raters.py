"""One account as a moderator sees it, and the search for one."""

from collections import Counter
from typing import Any

import numpy as np

from repstream.insight.review.shards import Account, Shards
from repstream.times import format_time

MOST_NETWORKS, MOST_NAMED, MOST_COUNTED = 10, 20, 1000


def rater(shards: Shards, name: str, start: int, count: int) -> dict[str, Any] | None:
    """With `count` of their ratings, newest first, after the first `start`. None if unknown."""
    parts = shards.read("profile", name, start + count)
    key, links = parts[0]["key"], np.asarray(parts[0]["links"]).tolist()
    (account,) = shards.accounts([key])
    sells = any(part["sells"] for part in parts)
    if account.first_us is None and not sells:
        return None
    given = shards.read("given", key, _pages([part["times_us"] for part in parts], start, count))
    ratings = [rating for part in given for rating in part]
    return {
        **_described(name, account),
        "sells": sells,
        "credit": next((part["credit"] for part in parts if part["credit"] is not None), None),
        "links": {"count": len(links), "accounts": _named(shards, links)},
        "networks": _networks(shards, key, parts),
        "start": start,
        "ratings": sorted(ratings, key=lambda each: np.datetime64(each["time"][:-1]), reverse=True),
    }


def search(shards: Shards, text: str, count: int) -> dict[str, Any]:
    """Raters whose id holds `text`. The account with just that id leads, if it only bought."""
    keys = {
        name: key for part in shards.read("search", text, count + 1) for name, key in part.items()
    }
    names = sorted(keys, key=lambda name: (name != text, name))[: count + 2]
    accounts = zip(names, shards.accounts([keys[name] for name in names]), strict=True)
    found = [_described(name, each) for name, each in accounts if each.ratings or each.purchases]
    return {"raters": found[:count], "more": len(found) > count}


def _described(name: str, account: Account) -> dict[str, Any]:
    return {
        "rater": name,
        "first_seen": None if account.first_us is None else format_time(account.first_us),
        "trades": account.purchases,
        "sellers": account.sellers,
        "total": account.ratings,
        "banned": account.banned,
    }


def _pages(times_us: list[Any], start: int, count: int) -> list[tuple[int, int]]:
    """Each shard's start and count, given its newest times."""
    shard = np.repeat(np.arange(len(times_us)), [len(each) for each in times_us])
    times = np.concatenate([np.asarray(each, np.int64) for each in times_us])
    shard = shard[np.argsort(-times, kind="stable")]
    parts = shard[:start], shard[start : start + count]
    skipped, taken = (np.bincount(each, minlength=len(times_us)).tolist() for each in parts)
    return list(zip(skipped, taken, strict=True))


def _networks(shards: Shards, key: int, parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    used: Counter[int] = Counter()
    for part in parts:
        used.update(dict(part["networks"]))
    busiest = dict(used.most_common(MOST_NETWORKS))
    if not busiest:
        return []
    found = []
    by_shard = shards.read("on_networks", list(busiest), MOST_COUNTED + 1)
    for (network, ratings), *keys in zip(busiest.items(), *by_shard, strict=True):
        everyone = np.concatenate([np.asarray(each, np.int64) for each in keys])
        others = np.setdiff1d(everyone, [key])[:MOST_COUNTED].tolist()
        shared = {"count": len(others), "accounts": _named(shards, others)}
        found.append({"network": f"{network:08x}", "ratings": ratings, **shared})
    return found


def _named(shards: Shards, keys: list[int]) -> list[str]:
    return sorted(filter(None, shards.names(keys[:MOST_NAMED])))
