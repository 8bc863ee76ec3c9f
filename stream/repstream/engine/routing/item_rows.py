"""Writes items and aspects as a batch's columns. `places` gives the order of the rows."""

from collections.abc import Iterator

import numpy as np

from repstream.engine import layout
from repstream.engine.keys import Secret
from repstream.engine.structures.index import first_places
from repstream.engine.structures.texts import bounds_of, pick
from repstream.events.columns import Ratings, Transactions
from repstream.native.compiled import Array, Ints

_Groups = list[tuple[int, int, int]]  # each shard, and the bounds of its rows
_Columns = Iterator[tuple[int, dict[str, Array]]]


def of_ratings(ratings: Ratings, secret: Secret, places: Ints, groups: _Groups) -> _Columns:
    item, parent = ratings.item, ratings.parent
    keys = np.column_stack((secret.keys(item), secret.keys(parent)))
    details = np.empty((len(places), 1 + ratings.aspects.shape[1]), np.int64)
    details[:, 0] = layout.variant_keys(keys[:, 0], keys[:, 1])[places]
    aspects = ratings.aspects[places] + 0.0  # or -0 would differ from 0
    details[:, 1:] = np.where(np.isnan(aspects), 0, aspects.view(np.int64) ^ layout.NAN_BITS)
    texts = np.concatenate((item.data, parent.data))
    bounds = np.column_stack((item.bounds, parent.bounds + len(item.data)))
    for shard, start, end in groups:
        named = details[start:end, 0].copy()
        firsts = places[start:end][(first_places(named) == np.arange(len(named))) & (named != 0)]
        variants = np.empty(len(firsts), layout.VARIANT)
        variants["keys"], variants["name_sizes"] = keys[firsts], bounds[firsts + 1] - bounds[firsts]
        names = pick(texts, bounds[firsts].ravel(), variants["name_sizes"].ravel())
        columns = {"details": details[start:end].ravel(), "variants": variants}
        yield shard, columns | {"variant_names": names}


def of_trades(trades: Transactions, secret: Secret, places: Ints, groups: _Groups) -> _Columns:
    """The sales come first among `places`, and only they take a list."""
    count = len(trades.at)
    tags = (secret.keys(trades.items) >> layout.TAG_SHIFT) & layout.TAG_MASK
    rows = np.empty(len(places), np.int64)
    rows[places] = np.arange(len(places))
    # Sorted and without repeats, so that the order of a list does not make another trade.
    entries = np.sort(np.repeat(rows[:count], trades.item_counts) << 32 | tags)
    entries = entries[np.diff(entries, prepend=-1) != 0]
    sizes = np.bincount(entries >> 32, minlength=len(places)).astype(np.uint16)
    bounds, items = bounds_of(sizes), entries.astype(np.int32)
    items[bounds[1:][sizes > 0] - 1] += layout.LAST_ITEM
    for shard, start, end in groups:
        if len(theirs := items[bounds[start] : bounds[end]]):
            yield shard, {"basket_sizes": sizes[start:end], "basket_items": theirs}
