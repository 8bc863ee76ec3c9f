"""Everything that has arrived at a shard, in tables. Scores are a function of these."""

from collections.abc import Container
from operator import itemgetter

import numpy as np

from repstream.engine import layout
from repstream.engine.routing.messages import Batch
from repstream.engine.storage import admission
from repstream.engine.storage.admission import Arrays
from repstream.engine.storage.trades import admit_trades, index_trades
from repstream.engine.structures.index import MAX_ROWS, has_room, slots_for
from repstream.engine.structures.lists import BLOCK
from repstream.engine.structures.lookup import Lookup
from repstream.engine.structures.tables import Table, blank
from repstream.engine.structures.texts import frozen, strings
from repstream.errors import RepstreamError
from repstream.native.compiled import Array, Ints, Keys

_MAX_TEXT_BYTES = 2**32 - 1
_MAX_SELLERS = 2**26  # so that places in their lists fit 32 bits


class Facts:
    """A shard's users, sellers, ratings and trades, with their indexes."""

    def __init__(self, keeps_terms: bool) -> None:
        self.users = Table(layout.USER)
        self.sellers = Table(layout.SELLER)
        self.ratings = Table(layout.RATING)
        self.lists = Table(np.int32)
        self.origins = Table(np.uint32)  # by rating: the low bits of its network's key, or 0
        self.trades = Table(layout.TRADE)
        self.names = Table(np.uint8)
        self.ids = Table(np.uint8)
        self.terms = Table(layout.TERMS)
        self.groups = Table((np.int32, 2))
        self.folds = Table((layout.FOLD, 2))  # by seller and view
        self.trails = Table((np.uint16, (layout.TRAIL_TICKS, 2)))  # recent public and hidden scores
        self.domain_names: dict[int, str] = {}
        self.keeps_terms = keeps_terms
        texts = self.names, self.ids
        self._counted = self.users, self.sellers, self.ratings, self.trades, *texts, self.lists
        self._indexes = {name: _new_index(0) for name in ("user", "id", "pair", "trade")}
        self._branches = _new_branches(self._indexes["trade"])
        self.arrays = self._arrays()
        self.by_rater = Lookup(self.ratings, itemgetter("rater"))
        self.by_ratee = Lookup(self.ratings, itemgetter("ratee"))
        self.by_id_tag = Lookup(self.ratings, itemgetter("id_tag"))
        self.by_owner = Lookup(self.trades, itemgetter("owner"))
        self.by_other = Lookup(self.trades, itemgetter("other"))

    def tables(self) -> dict[str, Table]:
        return {name: table for name, table in vars(self).items() if isinstance(table, Table)}

    def admit(
        self, batch: Batch, source: int, ticks: tuple[Ints, Ints], stand_alone: bool
    ) -> tuple[Ints, Ints]:
        """The row of each rating and trade that is news, or NONE. See `admit_ratings`."""
        ratings, trades = len(batch.ratings), len(batch.trades)
        self._reserve(ratings, trades, len(batch.rating_texts) + len(batch.trade_names))
        self.domain_names.update(batch.domain_names)
        texts, names = frozen(batch.rating_texts), frozen(batch.trade_names)
        rating_rows = admission.admit_ratings(
            self.arrays, frozen(batch.ratings), ticks[0], texts, source, stand_alone
        )
        trade_rows = admit_trades(
            self.arrays, frozen(batch.trades), ticks[1], names, frozen(batch.terms)
        )
        # A repeat is written into the spare row before it is recognised.
        self._take_sizes()
        self.ratings.data[self.ratings.size] = 0
        if self.origins.data[self.ratings.size]:
            self.origins.data[self.ratings.size] = 0
        self.ids.data[self.ids.size : self.ids.size + 256] = 0
        return rating_rows, trade_rows

    def find_users(self, keys: Keys) -> Ints:
        return admission.look_up_users(self.arrays, np.array(keys, np.int64), False)

    def intern_users(self, keys: Keys) -> Ints:
        self.users.reserve(len(keys))
        self.groups.reserve(len(keys))
        self.arrays = self._arrays()
        self.reindex(users=len(keys))
        users = admission.look_up_users(self.arrays, np.array(keys, np.int64), True)
        self._take_sizes()
        return users

    def sellers_of(self, users: Array) -> Ints:
        """The seller rows of those users who have one."""
        sellers = self.users.data["seller"][users[users != layout.NONE]]
        return np.asarray(sellers[sellers != layout.NONE], np.int64)

    def sellers_rated_in(self, rows: Array) -> Ints:
        return self.sellers_of(self.ratings.data["ratee"][rows])

    def flag_sellers(self, sellers: Array, flags: int) -> None:
        self.sellers.data["flags"][sellers] |= flags

    def user_names(self, users: Array) -> list[str]:
        table = self.users.data
        return strings(self.names.data, table["name_at"][users], table["name_size"][users])

    def seller_names(self, sellers: Array) -> list[str]:
        return self.user_names(self.sellers.data["user"][sellers])

    def rating_ids(self, rows: Array) -> list[str]:
        table = self.ratings.data
        return strings(self.ids.data, table["id_at"][rows], table["id_size"][rows])

    def reindex(
        self, *, force: Container[str] = (), users: int = 0, ratings: int = 0, trades: int = 0
    ) -> None:
        """Make room in the indexes for this many more rows, and rebuild those in `force`."""
        needs = (
            ("users", ("user",), self.users.size + users, admission.index_users),
            ("ratings", ("id", "pair"), self.ratings.size + ratings, admission.index_ratings),
            ("trades", ("trade",), self.trades.size + trades, index_trades),
        )
        for table, names, entries, fill in needs:
            if table in force or not has_room(self._indexes[names[0]], entries):
                if entries > MAX_ROWS:
                    raise _full(f"{MAX_ROWS:,} ratings, trades or users")
                self._indexes.update({name: _new_index(entries) for name in names})
                if table == "trades":
                    self._branches = _new_branches(self._indexes["trade"])
                self.arrays = self._arrays()
                fill(self.arrays)

    def _reserve(self, ratings: int, trades: int, text_bytes: int) -> None:
        if max(self.names.size, self.ids.size) + text_bytes > _MAX_TEXT_BYTES:
            raise _full("4 GB of ids")
        if self.sellers.size + ratings + trades > _MAX_SELLERS:
            raise _full(f"{_MAX_SELLERS:,} sellers")
        events = ratings + trades
        extras = 2 * events, events, ratings + 1, trades, text_bytes, text_bytes, BLOCK * ratings
        for table, extra in zip(self._counted, extras, strict=True):
            table.reserve(extra)
        self.origins.reserve(ratings + 1)
        self.groups.reserve(2 * events)
        if self.keeps_terms:
            self.terms.reserve(trades)
        self.arrays = self._arrays()
        self.reindex(users=2 * events, ratings=ratings, trades=trades)

    def _take_sizes(self) -> None:
        for table, size in zip(self._counted, self.arrays.sizes.tolist(), strict=True):
            table.size = size
        self.origins.size = self.ratings.size
        self.groups.size = self.users.size
        self.terms.size = self.trades.size if self.keeps_terms else 0
        self.folds.grow_to(self.sellers.size)
        self.trails.grow_to(self.sellers.size)

    def _arrays(self) -> Arrays:
        tables = [table.data for table in self._counted]
        terms = self.terms.data if self.keeps_terms else self.terms.data[:0]
        sizes = np.array([table.size for table in self._counted], np.int64)
        indexes = [*self._indexes.values(), self._branches]
        beside = self.origins.data, terms, self.groups.data
        return Arrays._make([*tables, *beside, *indexes, sizes])


def _new_index(entries: int) -> Array:
    return blank(slots_for(entries), np.uint32)


def _new_branches(trade_index: Array) -> Array:
    return blank(len(trade_index), (np.int32, 2))


def _full(limit: str) -> RepstreamError:
    return RepstreamError(f"a shard holds at most {limit}; rebuild with more `shards`")
