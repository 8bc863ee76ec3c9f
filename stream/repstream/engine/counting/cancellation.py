"""Cancelled transactions: a flag on the trade's versions and on its ratings, in each view."""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import closing
from repstream.engine.counting.rulings import Rulings
from repstream.engine.layout import CANCELLED, CLOSED, DEAD, LAST_TICK, LIVE
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import deal_keys
from repstream.engine.structures.lookup import Lookup
from repstream.events.types import ACTIONS
from repstream.native.compiled import Array, Bools, Ints, Keys

_CANCEL = ACTIONS["cancel"].number


class Cancellations:
    """Flags the rows of deals. A deal is a transaction as one party sees it: see `deal_keys`."""

    def __init__(self, facts: Facts, rulings: Rulings) -> None:
        self._facts, self._rulings = facts, rulings
        self._ratings = Lookup(facts.ratings, self._of_ratings)
        self._trades = Lookup(facts.trades, self._of_trades)

    def apply(self, deals: Keys, view: int, closed: int) -> None:
        self.mark(self._ratings.rows(deals), self._trades.rows(deals), view, closed)

    def matched(self, deals: Keys) -> Bools:
        """Which of these deals have a trade or a rating."""
        facts = self._facts
        rated = self._of_ratings(facts.ratings.data.take(self._ratings.rows(deals)))
        traded = self._of_trades(facts.trades.data.take(self._trades.rows(deals)))
        return np.isin(deals, np.concatenate((rated, traded)))

    def diverged(self, deals: Keys) -> Ints:
        """The sellers for whom the two views differ on one of these deals."""
        deals = deals[self._cancelled(deals, CLOSED) != self._cancelled(deals, LIVE)]
        owners = self._facts.trades.data["owner"][self._trades.rows(deals)]
        rated = self._facts.sellers_rated_in(self._ratings.rows(deals))
        return np.concatenate((rated, self._facts.sellers_of(owners)))

    def mark(self, rows: Ints, trade_rows: Ints, view: int, closed: int) -> None:
        """Bring these ratings and trades in line with the view's rulings."""
        facts, flag = self._facts, np.uint8(CANCELLED << view)
        ratings, trades = facts.ratings.data.take(rows), facts.trades.data.take(trade_rows)
        marked = facts.marks.data[rows] & flag != 0
        rows = rows[self._flips(self._of_ratings(ratings), marked, ratings, view)]
        facts.marks.data[rows] ^= flag
        facts.flag_ratings(rows, layout.REDO[view])
        marked = trades["flags"] & flag != 0
        trade_rows = trade_rows[self._flips(self._of_trades(trades), marked, trades, view)]
        horizon = LAST_TICK if view == LIVE else closed
        closing.count_sales(facts.arrays, trade_rows, horizon, -1)
        facts.trades.data["flags"][trade_rows] ^= flag
        closing.count_sales(facts.arrays, trade_rows, horizon, 1)
        owners = facts.trades.data["owner"][trade_rows]
        facts.sellers.data["flags"][facts.sellers_of(owners)] |= layout.REDO[view]

    def _flips(self, deals: Keys, marked: Bools, rows: Array, view: int) -> Bools:
        flips: Bools = (self._cancelled(deals, view) != marked) & (rows["flags"] & DEAD == 0)
        return flips

    def _cancelled(self, deals: Keys, view: int) -> Bools:
        cancelled: Bools = self._rulings.on(_CANCEL, deals, view)["type"] == _CANCEL
        return cancelled

    def _of_ratings(self, rows: Array) -> Keys:
        keys = self._facts.users.data["key"]
        return deal_keys(rows["transaction"], keys[rows["ratee"]], keys[rows["rater"]])

    def _of_trades(self, rows: Array) -> Keys:
        keys = self._facts.users.data["key"]
        return deal_keys(rows["transaction"], keys[rows["owner"]], keys[rows["other"]])
