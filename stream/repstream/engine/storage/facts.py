"""Everything that has arrived at a shard, in tables. Scores are a function of these."""

from collections.abc import Callable, Container
from functools import partial
from operator import is_, itemgetter
from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.routing.messages import Batch
from repstream.engine.rules import Rules, keeps_terms
from repstream.engine.storage import admission, pairs, redo
from repstream.engine.storage.arrays import DEALS, Arrays, Folds
from repstream.engine.storage.catalogue import Catalogue, Domains
from repstream.engine.storage.trades import admit_trades, index_trades
from repstream.engine.structures.index import MAX_ROWS, has_room, slots_for
from repstream.engine.structures.lists import BLOCK
from repstream.engine.structures.lookup import Lookup
from repstream.engine.structures.tables import Table, blank, is_blank
from repstream.engine.structures.texts import frozen, strings
from repstream.errors import RepstreamError
from repstream.native.compiled import Array, Bools, Ints, Keys
from repstream.scores import earned, public
from repstream.settings import Settings

_MAX_TEXT_BYTES = 2**32 - 1
_MAX_TAGS = 2**31 - 2
_MAX_SELLERS = 2**26  # so that places in their lists fit 32 bits
_ROOMY_SLOTS, _SLOTS_PER_PAGE = 2**19, 1024
_NEVER_SHOWN = layout.REJECTED | layout.DEAD


class Facts:
    """A shard's users, sellers, ratings and trades, with their indexes."""

    def __init__(self, rules: Rules, settings: Settings) -> None:
        self.keeps_terms, keeps_all = keeps_terms(settings), not settings.history_us
        self._revise = rules.revise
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
        self.marks = Table(np.uint8)
        self.distrust = Table(np.float64)
        self.stakes = Table(layout.STAKE)
        self.savings = Table(np.int64)  # of the shard's own users
        self.earned_folds = Table((earned.STATE, 2))
        self.follows = Table(layout.FOLLOW)
        self.bases = Table(layout.FOLD)  # with `history`: the folds of the ratings that have left
        self.earned_bases = Table(earned.STATE)
        self.active_days = Table(np.uint32)  # and the day of each user's latest event
        self.details = Table((np.int64, (1 + len(settings.aspects),)))
        self.baskets = Table((np.int32, 2))
        self.basket_items = Table(np.int32)
        self.catalogue, self.domains = Catalogue(), Domains()
        self.summaries: dict[int, dict[str, Any]] = {}  # the same for optional methods, by seller
        self._upkeep = Table(layout.UPKEEP)
        self.beside = [  # tables with a row for each row of another; the rest stay empty
            (table, main)
            for table, main, is_used in (
                (self.origins, self.ratings, True),
                (self.marks, self.ratings, True),
                (self.groups, self.users, True),
                (self._upkeep, self.sellers, True),
                (self.terms, self.trades, self.keeps_terms),
                (self.baskets, self.trades, settings.has_summaries),
                (self.details, self.ratings, settings.items or bool(settings.aspects)),
                (self.distrust, self.ratings, rules.earned),
                (self.stakes, self.ratings, rules.earned),
                (self.savings, self.users, rules.earned),
                (self.active_days, self.users, not keeps_all),
            )
            if is_used
        ]
        self._of_sellers = [self.folds, self.trails]  # no kernel that adds a seller needs these
        self._of_sellers += [self.earned_folds] * rules.earned
        self._of_sellers += [self.follows] * (rules.public_rule == public.FOLLOW)
        self._of_sellers += [] if keeps_all else [self.bases, *[self.earned_bases] * rules.earned]
        self._keeps_baskets = settings.has_summaries
        texts = self.names, self.ids
        self._deals = Table((np.int32, 2))
        rows = self.users, self.sellers, self.ratings, self.trades
        self._counted = *rows, *texts, self.lists, self._deals, self.basket_items
        names = "user", "id", "pair", "trade", "deal"
        self._indexes = {name: blank(_slots(0), np.uint32) for name in names}
        self._indexes["branches"] = blank(_slots(0), (np.int32, 4))
        self._sizes, self._bundled = np.zeros(len(self._counted), np.int64), list[Array]()
        self._beside = {
            table: [each for each, main in self.beside if main is table] for table in self._counted
        }
        self._bundle_arrays()
        self._bundle_folds()
        self.by_rater = Lookup(self.ratings, itemgetter("rater"))
        self.by_ratee = Lookup(self.ratings, itemgetter("ratee"))
        self.by_id_tag = Lookup(self.ratings, itemgetter("id_tag"))
        self.by_owner = Lookup(self.trades, itemgetter("owner"))
        self.by_other = Lookup(self.trades, itemgetter("other"))

    def tables(self) -> dict[str, Table]:
        """Those that a checkpoint holds."""
        stored = {name: each for name, each in vars(self).items() if not name.startswith("_")}
        own = {name: table for name, table in stored.items() if isinstance(table, Table)}
        return own | self.catalogue.tables()

    def take_up_tables(self) -> None:
        """Build everything else anew, once the tables have been filled from outside."""
        self._upkeep.rows[:] = 0
        for table, main in self.beside:
            table.grow_to(main.size)
        self._bundle_arrays()
        self._take_sizes()
        self.reindex(force=self.tables())

    def admit(
        self, batch: Batch, source: int, ticks: tuple[Ints, Ints], stand_alone: bool
    ) -> tuple[Ints, Ints]:
        """The row of each rating and trade that is news, or NONE. See `admit_ratings`."""
        ratings, trades = len(batch.ratings), len(batch.trades)
        text_bytes = len(batch.rating_texts) + len(batch.trade_names)
        self._reserve(ratings, trades, text_bytes, len(batch.basket_items))
        self.domains.learn(batch.domain_names)
        if len(batch.variants):
            self.catalogue.admit(batch.variants, batch.variant_names)
        texts, names = frozen(batch.rating_texts), frozen(batch.trade_names)
        details = batch.details.reshape(-1, self.details.data.shape[1])
        optional = frozen(batch.distrust), frozen(batch.marks), frozen(details)
        how = source, stand_alone, self._revise
        rating_rows = admission.admit_ratings(
            self.arrays, frozen(batch.ratings), ticks[0], texts, *optional, *how
        )
        terms = frozen(batch.terms if self.keeps_terms else batch.terms[:0])
        domains = np.empty(0, np.int64)
        if self._keeps_baskets and len(batch.terms):
            domains = self.domains.numbers(batch.terms["domain"])
        baskets = domains, frozen(batch.basket_sizes), frozen(batch.basket_items)
        trade_rows = admit_trades(
            self.arrays, frozen(batch.trades), ticks[1], names, terms, baskets
        )
        known = self.ratings.size
        self._take_sizes()
        if self.ratings.size < known + ratings:
            self._blank_spare_rating()
        return rating_rows, trade_rows

    def _blank_spare_rating(self) -> None:
        """A repeat is written into the spare row before it is recognised."""
        self.ratings.data[self.ratings.size] = 0
        for table in (self.origins, self.marks, self.distrust, self.details):
            if table.data[table.size].any():
                table.data[table.size] = 0
        self.ids.data[self.ids.size : self.ids.size + 256] = 0

    def find_users(self, keys: Keys) -> Ints:
        return admission.look_up_users(self.arrays, np.array(keys, np.int64), False)

    def intern_users(self, keys: Keys) -> Ints:
        self._make_room({self.users: len(keys)})
        if not has_room(self._indexes["user"], self.users.size + len(keys)):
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

    def imported(self, rows: Ints) -> Bools:
        imported: Bools = self.marks.data[rows] & layout.IMPORTED != 0
        return imported

    def delisted(self, sellers: Ints, view: int) -> Bools:
        flags = self.users.data["flags"][self.sellers.data["user"][sellers]]
        delisted: Bools = flags & layout.DELISTED << view != 0
        return delisted

    def flag_sellers(self, sellers: Array, flags: int) -> None:
        """Any of their ratings may have changed, in the views that the flags name."""
        self.sellers.data["flags"][sellers] |= flags
        for view, flag in ((layout.CLOSED, layout.REFOLD), (layout.LIVE, layout.STALE)):
            if flags & flag:
                self._upkeep.data["redo_us"][sellers, view] = layout.NONE
                self._upkeep.data["recheck_us"][sellers, view:] = layout.NONE

    def flag_ratings(self, rows: Array, flags: int) -> None:
        """As `flag_sellers`, where only these ratings have changed."""
        if len(rows):
            redo.flag_ratings(self.arrays, np.array(rows, np.int64), flags)

    def flag_taken_out(self, rows: Array, closed: int) -> None:
        """These ratings are fakes, or erased. A public score must not go on showing them."""
        if self.follows.size and len(rows):
            ratings = self.ratings.data.take(rows)
            shown = (ratings["tick"] <= closed) & (ratings["flags"] & _NEVER_SHOWN == 0)
            self.sellers.data["flags"][self.sellers_of(ratings["ratee"][shown])] |= layout.REDRAW

    def forget_order(self, sellers: Array) -> None:
        """Some of their rows have been blanked, and so are out of place in their lists."""
        self._upkeep.data[sellers] = (layout.NONE, layout.NONE, 0)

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
        index_ratings = partial(admission.index_ratings, revise=self._revise)
        needs: tuple[tuple[str, tuple[str, ...], int, Callable[[Arrays], None]], ...] = (
            ("users", ("user",), self.users.size + users, admission.index_users),
            ("ratings", ("id", "pair"), self.ratings.size + ratings, index_ratings),
            ("trades", ("trade", "branches"), self.trades.size + trades, index_trades),
        )
        for table, names, entries, fill in needs:
            if table in force or not has_room(self._indexes[names[0]], entries):
                if entries > MAX_ROWS:
                    raise _full(f"{MAX_ROWS:,} ratings, trades or users")
                for name in names:
                    self._empty_index(name, entries)
                    # A page that is read before it is written faults twice, and stops every core.
                    if name != "branches":  # which few trades have
                        self._indexes[name][::_SLOTS_PER_PAGE] = 0
                fill(self.arrays)
        if "ratings" in force or not has_room(
            self._indexes["deal"], self._deals.size + 2 * ratings
        ):
            self._index_deals(2 * ratings)

    def _index_deals(self, extra: int) -> None:
        self._deals.size = self._sizes[DEALS] = 0
        deals = int(np.count_nonzero(self.ratings.rows["flags"] & layout.RETURNING)) + extra
        self._empty_index("deal", deals)
        self._make_room({self._deals: deals})
        pairs.index_deals(self.arrays)
        self._take_sizes()

    def _empty_index(self, name: str, entries: int) -> None:
        index, slots = self._indexes[name], _slots(entries)
        if not slots <= len(index) <= min(2 * slots, _ROOMY_SLOTS):
            self._indexes[name] = blank(slots, (index.dtype, index.shape[1:]))
            self._bundle_arrays()
        elif not is_blank(index):  # pages that are never written take no memory
            index[:] = 0

    def _reserve(self, ratings: int, trades: int, text_bytes: int, tags: int) -> None:
        if self.basket_items.size + tags > _MAX_TAGS:
            raise _full(f"{_MAX_TAGS:,} items of transactions")
        if max(self.names.size, self.ids.size) + text_bytes > _MAX_TEXT_BYTES:
            raise _full("4 GB of ids")
        if self.sellers.size + ratings + trades > _MAX_SELLERS:
            raise _full(f"{_MAX_SELLERS:,} sellers")
        events = ratings + trades
        extras = 2 * events, events, ratings + 1, trades, text_bytes, text_bytes, BLOCK * ratings
        self._make_room(dict(zip(self._counted, (*extras, 2 * ratings, tags), strict=True)))
        self.reindex(users=2 * events, ratings=ratings, trades=trades)

    def _make_room(self, extras: dict[Table, int]) -> None:
        full = [table for table, extra in extras.items() if table.size + extra > self._room[table]]
        for table in full:
            for each in (table, *self._beside[table]):
                each.reserve(extras[table])
        if full:
            self._bundle_arrays()

    def _take_sizes(self) -> None:
        for table, size in zip(self._counted, self._sizes.tolist(), strict=True):
            if size != table.size:
                for each in (table, *self._beside[table]):
                    each.size = size
        if len(self.all_folds.guarded) != self.sellers.size:
            self._bundle_folds()

    def _bundle_folds(self) -> None:
        for table in self._of_sellers:
            table.grow_to(self.sellers.size)
        tables = self.folds, self.earned_folds, self.bases, self.earned_bases
        self.all_folds = Folds(*(table.rows for table in tables))

    def _bundle_arrays(self) -> None:
        self._sizes[:] = [table.size for table in self._counted]
        beside = self.origins, self.terms, self.groups, self.marks, self.distrust, self.stakes
        tables = *self._counted, *beside, self.details, self.baskets, self._upkeep
        arrays = [*(table.data for table in tables), *self._indexes.values()]
        if not self._bundled or not all(map(is_, arrays, self._bundled)):  # one has grown
            self._bundled, used = arrays.copy(), {*self._counted, *dict(self.beside)}
            for at, table in enumerate(tables):
                arrays[at] = table.data if table in used else table.data[:0]
            self.arrays = Arrays(*arrays, self._sizes)  # type: ignore[call-arg]
            self._room = {
                table: min(len(each.data) for each in (table, *beside))
                for table, beside in self._beside.items()
            }


def _slots(entries: int) -> int:
    """A small index gets room to spare, so that it is filled anew less often."""
    return max(slots_for(entries), min(slots_for(2 * entries), _ROOMY_SLOTS))


def _full(limit: str) -> RepstreamError:
    return RepstreamError(f"a shard holds at most {limit}; rebuild with more `shards`")
