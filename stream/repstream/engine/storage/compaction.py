"""Takes rows out of a shard's tables for good, and numbers the rest anew. Sellers keep theirs."""

from typing import NamedTuple

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import NONE
from repstream.engine.storage.arrays import SELLERS, Arrays
from repstream.engine.storage.facts import Facts
from repstream.engine.structures import lists
from repstream.engine.structures.index import wide
from repstream.native.compiled import Array, Bools, Bytes, inlined, kernel
from repstream.native.intrinsics import copy_bytes


class Numbers(NamedTuple):
    """Each old row's new number, or NONE. One more at the end maps NONE to itself."""

    users: Array
    ratings: Array
    trades: Array


def compact(facts: Facts, ratings: Bools, trades: Bools, users: Bools) -> Numbers:
    """Keep the rows with a true flag, and every user whom those name or who is a seller."""
    masks = {facts.users: users.copy(), facts.ratings: ratings, facts.trades: trades}
    numbers = Numbers(*_renumber(facts.arrays, *masks.values()))
    places = {table: kept.nonzero()[0] for table, kept in masks.items()}
    for table, main in (*facts.beside, *zip(masks, masks, strict=True)):
        if main in masks:
            table.shrink_to(table.data.take(places[main], axis=0))
    last = facts.folds.rows["last"]
    last[:] = numbers.ratings[np.minimum(last, len(ratings))]
    named, rated = facts.users.rows, facts.ratings.rows
    facts.names.shrink_to(_packed(facts.names.rows, named["name_at"], named["name_size"]))
    facts.ids.shrink_to(_packed(facts.ids.rows, rated["id_at"], rated["id_size"]))
    if facts.basket_items.size:
        facts.basket_items.shrink_to(_basket_items(facts.baskets.rows, facts.basket_items.rows))
    sellers = facts.sellers.rows
    sellers["flags"] &= ~np.uint32(layout.TRACKED)
    facts.lists.shrink_to(_lists(facts.users.rows, facts.ratings.rows, sellers))
    facts.take_up_tables()
    return numbers


@kernel
def _renumber(
    facts: Arrays, users: Bools, ratings: Bools, trades: Bools
) -> tuple[Array, Array, Array]:
    """Flags the further users who stay, and writes their new numbers into the rows."""
    for seller in facts.sellers[: facts.sizes[SELLERS]]:
        users[seller.user] = True
    for row in range(len(ratings)):
        _keep(users, facts.ratings[row].rater, facts.ratings[row].ratee, ratings[row])
    for row in range(len(trades)):
        _keep(users, facts.trades[row].owner, facts.trades[row].other, trades[row])
    numbers = _numbers(users)
    for seller in facts.sellers[: facts.sizes[SELLERS]]:
        seller.user = numbers[seller.user]
    for rating in facts.ratings[: len(ratings)]:
        rating.rater, rating.ratee = numbers[rating.rater], numbers[rating.ratee]
    for trade in facts.trades[: len(trades)]:
        trade.owner, trade.other = numbers[trade.owner], numbers[trade.other]
    return numbers, _numbers(ratings), _numbers(trades)


@inlined
def _keep(users: Bools, first: int, second: int, stays: bool) -> None:
    for user in (first, second):
        if stays and user != NONE:
            users[user] = True


@kernel
def _numbers(kept: Bools) -> Array:
    numbers, count = np.full(len(kept) + 1, NONE, np.int32), 0
    for at in range(len(kept)):
        if kept[at]:
            numbers[at], count = count, count + 1
    return numbers


@kernel
def _packed(texts: Bytes, starts: Array, sizes: Array) -> Bytes:
    """These stretches end to end. `starts` get their new places."""
    packed, end = np.empty(len(texts), np.uint8), 0
    for at in range(len(starts)):
        copy_bytes(texts, wide(starts[at]), wide(sizes[at]), packed, end)
        starts[at], end = end, end + wide(sizes[at])
    return packed[:end]


@kernel
def _lists(users: Array, ratings: Array, sellers: Array) -> Array:
    for seller in sellers:
        seller.newest, seller.rows = NONE, 0
    blocks = len(ratings) // (lists.BLOCK - 1) + min(len(sellers), len(ratings))
    made, size = np.zeros(blocks * lists.BLOCK, np.int32), 0
    for row in range(len(ratings)):
        seller = sellers[users[ratings[row].ratee].seller]
        size, seller.newest = lists.append(made, size, wide(seller.newest), row)
        seller.rows += 1
    return made[:size]


@kernel
def _basket_items(baskets: Array, tags: Array) -> Array:
    kept, size = np.empty(len(tags), np.int32), 0
    for row in range(len(baskets)):
        place = wide(baskets[row, layout.ITEMS]) - 1
        if place != NONE:
            baskets[row, layout.ITEMS] = size + 1
        while place != NONE:
            kept[size], size = tags[place], size + 1
            place = place + 1 if tags[place] >= 0 else NONE
    return kept[:size]
