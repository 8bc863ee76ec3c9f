"""What one shard knows of some accounts.

An account's purchases are on its own shard, and each rating it gave is on the seller's. Bans and
links are on all. Accounts are named by their keys, since not every shard has the name.
"""

from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import DEAD, ERASING, LIVE, NONE
from repstream.engine.queries.directory import containing
from repstream.engine.queries.ledger import why_left_out
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.engine.storage.facts import Facts
from repstream.native.compiled import Array, Ints, Keys
from repstream.shapes import BRIEF_SCORES
from repstream.times import LAST_TIME_US, format_time

MOST_NETWORKS = 20
_SEARCHED_AT_ONCE = 5000


def summaries(shard: Shard, keys: Keys) -> dict[str, Array]:
    """Columns with a row for each of these distinct keys. Counts add up across shards."""
    facts, users = shard.facts, shard.facts.find_users(keys)
    known, order = users[users != NONE], np.argsort(users)
    ratings = facts.ratings.data.take(_given(facts, known))
    trades = facts.trades.data.take(_alive(facts.trades.data, facts.by_owner.rows(known)))
    raters = order[np.searchsorted(users, ratings["rater"], sorter=order)]
    owners = order[np.searchsorted(users, trades["owner"], sorter=order)]
    first_us = np.full(len(keys), LAST_TIME_US)
    np.minimum.at(first_us, raters, ratings["time_us"])
    np.minimum.at(first_us, owners, trades["time_us"])
    bought = trades["flags"] & (layout.SALE | layout.CANCELLED << LIVE) == 0
    banned = facts.users.data["flags"][known] & layout.BANNED << LIVE != 0
    return {
        "first_us": first_us,
        "ratings": np.bincount(raters, minlength=len(keys)),
        "rated": _distinct(raters, ratings["ratee"], len(keys)),
        "purchases": _distinct(owners[bought], trades["transaction"][bought], len(keys)),
        "bought_from": _distinct(owners[bought], trades["other"][bought], len(keys)),
        "banned": np.isin(users, known[banned]),
    }


def profile(report: Report, shard: Shard, name: str, reach: int) -> dict[str, Any]:
    """With the times of the account's newest `reach` ratings here, so that a page can be cut."""
    facts, keys = shard.facts, shard.secret.keys_of([name])
    user = facts.find_users(keys)
    rows = _newest_first(facts, user[user != NONE])
    origins, counts = np.unique(facts.origins.data[rows], return_counts=True)
    busiest = np.argsort(-counts, kind="stable")[: MOST_NETWORKS + 1]
    group = 0 if user[0] == NONE else facts.groups.data[user[0], LIVE]
    members = np.flatnonzero(facts.groups.rows[:, LIVE] == group) if group else user[:0]
    members = members[members != user[0]]
    return {
        "key": int(keys[0]),
        "sells": report.find(name) is not None,
        "times_us": facts.ratings.data["time_us"][rows[:reach]],
        "networks": [[int(origins[at]), int(counts[at])] for at in busiest if origins[at]],
        "links": np.sort(facts.users.data["key"][members]),
        "credit": _credit(shard, int(keys[0]), int(user[0])),
    }


def given(report: Report, shard: Shard, key: int, start: int, count: int) -> list[dict[str, Any]]:
    """A page of the account's ratings here, newest first, each beside the seller's scores."""
    facts, user = shard.facts, shard.facts.find_users(np.array([key]))
    rows = _newest_first(facts, user[user != NONE])
    page = rows[start : start + count]
    ratings = facts.ratings.data.take(page)
    sellers = scores(report, shard, facts.users.data["key"][np.unique(ratings["ratee"])])
    by_key = {each.pop("key"): each for each in sellers}
    names, keys = facts.user_names(ratings["ratee"]), facts.users.data["key"][ratings["ratee"]]
    columns = facts.rating_ids(page), names, keys.tolist(), why_left_out(shard, page), ratings
    return [
        {
            "id": rating_id,
            "seller": name,
            "time": format_time(int(rating["time_us"])),
            "value": float(rating["value"]),
            "left_out": why,
            **{field: by_key.get(ratee, {}).get(field) for field in BRIEF_SCORES},
        }
        for rating_id, name, ratee, why, rating in zip(*columns, strict=True)
    ]


def scores(report: Report, shard: Shard, keys: Keys) -> list[dict[str, Any]]:
    """Of those who sell here: the key, the name and BRIEF_SCORES."""
    facts = shard.facts
    sellers = facts.sellers_of(facts.find_users(keys))
    sellers = sellers[report.listed(sellers)]
    found = facts.users.data["key"][facts.sellers.data["user"][sellers]].tolist()
    return [
        {"key": key, **{field: hidden[field] for field in ("seller", *BRIEF_SCORES)}}
        for key, hidden in zip(found, report.hidden(sellers), strict=True)
    ]


def on_networks(shard: Shard, networks: list[int], most: int) -> list[Keys]:
    """For each network, the `most` lowest keys of the accounts that have rated from it."""
    facts = shard.facts
    rows = _alive(facts.ratings.data, np.flatnonzero(np.isin(facts.origins.rows, networks)))
    keys, origins = facts.users.data["key"][facts.ratings.data["rater"][rows]], facts.origins.data
    return [np.unique(keys[origins[rows] == network])[:most] for network in networks]


def names(shard: Shard, keys: Keys) -> list[str]:
    """An empty one for each account whose name is not here."""
    users = shard.facts.find_users(keys)
    found = iter(shard.facts.user_names(users[users != NONE]))
    return ["" if user == NONE else next(found) for user in users.tolist()]


def search(shard: Shard, text: str, most: int) -> dict[str, int]:
    """Up to `most` raters whose id holds `text`, and whoever has just that id, with their keys."""
    facts = shard.facts
    named = np.flatnonzero(facts.users.rows["name_size"])
    matches = named[containing(shard, named, text)] if text else named
    found = np.empty(0, np.int64)
    for start in range(0, len(matches), _SEARCHED_AT_ONCE):
        rows = _given(facts, matches[start : start + _SEARCHED_AT_ONCE])
        found = np.union1d(found, facts.ratings.data["rater"][rows])[:most]
        if len(found) == most:
            break
    keys = facts.users.data["key"][found].tolist()
    exact = {text: int(shard.secret.keys_of([text])[0])}
    return exact | dict(zip(facts.user_names(found), keys, strict=True))


def _credit(shard: Shard, key: int, user: int) -> float | None:
    """As of the last closed tick. Only the account's own shard keeps it."""
    if not shard.rules.earned or key % shard.settings.shards != shard.number:
        return None
    return 0.0 if user == NONE else float(shard.facts.savings.data[user] / layout.SAVINGS_UNIT)


def _given(facts: Facts, users: Ints) -> Ints:
    return _alive(facts.ratings.data, facts.by_rater.rows(users))


def _newest_first(facts: Facts, users: Ints) -> Ints:
    rows = _given(facts, users)
    verdicts.sort_rows(facts.arrays, rows)
    return rows[::-1]


def _alive(table: Array, rows: Ints) -> Ints:
    return np.asarray(rows[table["flags"][rows] & (DEAD | ERASING) == 0], np.int64)


def _distinct(owners: Ints, values: Array, size: int) -> Ints:
    """How many different values each owner has."""
    order = np.lexsort((values, owners))
    owners, values = owners[order], values[order]
    new = np.ones(len(order), np.bool_)
    new[1:] = (owners[1:] != owners[:-1]) | (values[1:] != values[:-1])
    return np.bincount(owners[new], minlength=size)
