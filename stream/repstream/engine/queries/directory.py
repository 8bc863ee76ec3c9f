"""Searches, filters and sorts a shard's sellers. Only the first few ever become Python objects."""

from typing import Any

import numpy as np
import orjson

from repstream.engine.layout import LIVE
from repstream.engine.queries.report import Report
from repstream.engine.scoring import public_score
from repstream.engine.shard import Shard
from repstream.engine.structures.texts import bounds_of, pick
from repstream.native.compiled import Array, Floats, Ints
from repstream.shapes import MAX_ID_BYTES

_WORD = 8


def answer_sellers(report: Report, shard: Shard, query: dict[str, Any]) -> bytes:
    """How many sellers match, and at least the first `limit` of them, in no order.

    Each row has a `tie` that orders equal values in the same way on every shard.
    """
    sellers = report.all_listed()
    sellers = sellers[shard.facts.folds.data["ratings"][sellers, LIVE] >= query["min_ratings"]]
    if query["search"]:
        sellers = sellers[containing(shard, _users(shard, sellers), query["search"])]
    if query["max_score"] is not None:
        sellers = sellers[_column(report, shard, sellers, "score") <= query["max_score"]]
    if query["sort"] == "seller":
        first = _first_by_name(shard, sellers, query["limit"], query["descending"])
    else:
        values = _column(report, shard, sellers, query["sort"])
        values = np.nan_to_num(-values if query["descending"] else values, nan=np.inf)
        first = _first_by_value(shard, sellers, values, query["limit"])
    if query["search"] and (exact := report.find(query["search"])) is not None:
        first = np.union1d(first, sellers[sellers == exact])
    return orjson.dumps({"total": len(sellers), "rows": rows_of(report, shard, first)})


def rows_of(report: Report, shard: Shard, sellers: Ints) -> list[dict[str, Any]]:
    columns: dict[str, list[Any]] = {
        "seller": report.names(sellers),
        "tie": _ties(shard, sellers).tolist(),
    }
    for name in ("public", "score", "gap", "sporas"):  # orjson writes NaN as null
        columns[name] = _column(report, shard, sellers, name).tolist()
    for name in ("ratings", "trades"):
        columns[name] = _column(report, shard, sellers, name).astype(np.int64).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _column(report: Report, shard: Shard, sellers: Ints, name: str) -> Floats:
    table, folds = shard.facts.sellers.data, shard.facts.folds.data
    values: Array
    if name == "gap":
        values = _column(report, shard, sellers, "score") - _column(
            report, shard, sellers, "public"
        )
    elif name == "public":
        values = np.where(report.published(sellers), table["public"][sellers], np.nan)
    elif name == "ratings":
        values = folds["ratings"][sellers, LIVE]
    elif name == "trades":
        values = table["sales"][sellers, LIVE] + folds["own_trades"][sellers, LIVE]
    elif name == "score" and shard.rules.follows_guarded:
        at = shard.live.ticks_of(sellers)
        values = public_score.guarded_scores(folds, shard.rules, sellers, at, LIVE)
    elif name == "score" and shard.rules.follows_earned:
        at = shard.live.ticks_of(sellers)
        values = public_score.earned_scores(shard.facts.all_folds, shard.rules, sellers, at, LIVE)[
            0
        ]
    else:
        known = table["followed"][sellers] if name == "score" else folds["sporas"][sellers, LIVE]
        values = np.where(folds["ratings"][sellers, LIVE] > 0, known, np.nan)
    return values.astype(np.float64)


def _ties(shard: Shard, sellers: Ints) -> Array:
    keys: Array = shard.facts.users.data["key"][_users(shard, sellers)]
    return keys


def _first_by_value(shard: Shard, sellers: Ints, values: Floats, limit: int) -> Ints:
    ahead, tied = _split(values, limit)
    level = sellers[tied]
    more, last = _split(_ties(shard, level), limit - len(ahead))
    return np.concatenate((sellers[ahead], level[more], level[last]))


def _first_by_name(shard: Shard, sellers: Ints, limit: int, descending: bool) -> Ints:
    """Compares eight bytes at a time, and goes on only with the names that tie for last place."""
    packed, bounds = _packed_names(shard, _users(shard, sellers))
    padded = packed + bytes(MAX_ID_BYTES + _WORD)
    words: Array = np.ndarray(len(padded) - _WORD + 1, ">u8", padded, strides=(1,))
    masks = np.array([2**64 - 2 ** (64 - 8 * size) for size in range(_WORD + 1)], np.uint64)
    chosen, undecided = [], np.arange(len(sellers))
    for start in range(0, MAX_ID_BYTES, _WORD):
        if len(undecided) <= limit:
            break
        at = bounds[undecided] + start
        keys = words[at] & masks[np.clip(bounds[undecided + 1] - at, 0, _WORD)]
        ahead, tied = _split(~keys if descending else keys, limit)
        chosen.append(undecided[ahead])
        undecided, limit = undecided[tied], limit - len(ahead)
    first: Ints = sellers[np.concatenate([*chosen, undecided])]
    return first


def _split(values: Array, limit: int) -> tuple[Ints, Ints]:
    """The places of the values below the `limit`-th least, and of those equal to it."""
    if len(values) <= limit:
        return np.arange(len(values)), np.arange(0)
    last = np.partition(values, limit - 1)[limit - 1]
    return np.flatnonzero(values < last), np.flatnonzero(values == last)


def containing(shard: Shard, users: Array, text: str) -> Ints:
    """The places of the users whose id holds `text`, whatever the case of its ASCII letters."""
    packed, bounds = _packed_names(shard, users)
    names, wanted = np.frombuffer(packed.lower(), np.uint8), text.encode().lower()
    room = max(0, len(names) - len(wanted) + 1)
    matches = np.ones(room, np.bool_)
    for step, byte in enumerate(wanted):
        matches &= names[step : step + room] == byte
        if not matches.any():
            break
    starts = np.flatnonzero(matches)
    owners = np.searchsorted(bounds, starts, side="right") - 1
    found = np.zeros(len(users), np.bool_)
    found[owners[starts + len(wanted) <= bounds[owners + 1]]] = True
    return np.flatnonzero(found)


def _users(shard: Shard, sellers: Ints) -> Array:
    users: Array = shard.facts.sellers.data["user"][sellers]
    return users


def _packed_names(shard: Shard, users: Array) -> tuple[bytes, Ints]:
    facts = shard.facts
    sizes = facts.users.data["name_size"][users]
    packed = pick(facts.names.data, facts.users.data["name_at"][users], sizes)
    return packed.tobytes(), bounds_of(sizes)
