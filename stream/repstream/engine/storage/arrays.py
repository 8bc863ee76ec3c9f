"""What kernels take in place of a shard's tables."""

from dataclasses import dataclass

from repstream.native.bundle import Bundle
from repstream.native.compiled import Array, Bytes, Floats, Ints

# Places in `Arrays.sizes`.
USERS, SELLERS, RATINGS, TRADES, NAMES, IDS, LISTS, DEALS, BASKET_ITEMS = range(9)


@dataclass(frozen=True, eq=False)
class Arrays(Bundle):
    """A shard's tables as compiled code sees them, spare rows included."""

    users: Array
    sellers: Array
    ratings: Array
    trades: Array
    names: Bytes
    ids: Bytes
    lists: Array
    deals: Array  # as `first_of_deal` gives them
    basket_items: Array
    origins: Array
    terms: Array  # empty unless prices and domains are kept
    groups: Array  # by user and view: the label of their linked accounts, or 0
    marks: Bytes  # by rating
    distrust: Floats  # by rating: 1 - trust. This and the next are empty unless `earned` is on
    stakes: Array
    details: Array  # by rating; empty without items and aspects
    baskets: Array  # by trade; empty without summaries
    upkeep: Array  # by seller
    user_index: Array
    id_index: Array
    pair_index: Array
    trade_index: Array
    deal_index: Array
    branches: Array  # by trade: the versions below it, and at a root the first sales. See `trades`
    sizes: Ints


@dataclass(frozen=True, eq=False)
class Folds(Bundle):
    """The tables of folds. One that the settings do not need is empty."""

    guarded: Array  # these two by seller and view
    earned: Array
    bases: Array
    earned_bases: Array
