"""One seller's ratings as the optional methods, and people, read them."""

from dataclasses import dataclass

import numpy as np

from repstream.compiled import Ints
from repstream.engine import layout, verdicts
from repstream.engine.facts import Facts
from repstream.engine.rules import Rules
from repstream.scores.history import CHECK_FAILED, CHECK_PASSED, History


@dataclass(frozen=True)
class Entry:
    id: str
    rater: str
    time_us: int
    value: float
    left_out: str | None  # one of verdicts.LEFT_OUT


@dataclass(frozen=True)
class Ledger:
    """Every rating of a seller, in order. Those not left out are the rows of `history`."""

    seller: str
    entries: list[Entry]
    history: History
    trail: list[tuple[int, float | None, float | None]]  # a tick's end, public and hidden score


def history_of(facts: Facts, rules: Rules, seller: int, tick: int, horizon: int) -> History:
    """As of the end of `tick`, from the ticks up to `horizon`."""
    arrays, view = facts.arrays, layout.LIVE if horizon == layout.LAST_TICK else layout.CLOSED
    everything = verdicts.all_rows(arrays, seller)
    rows = verdicts.counted(everything, verdicts.judge(arrays, rules, everything, horizon))
    ratings = facts.ratings.data.take(rows)
    trades = verdicts.trades_of(arrays, rules, rows, horizon)
    traded, flags = trades >= 0, ratings["flags"]
    price, domain = np.full(len(rows), np.nan), np.zeros(len(rows), np.int64)
    if facts.keeps_terms:
        terms = facts.terms.data.take(trades[traded])
        price[traded] = np.where(terms["price"] == layout.NO_PRICE, np.nan, terms["price"])
        domain[traded] = terms["domain"]
    as_seller = ~traded
    as_seller[traded] = facts.trades.data["flags"][trades[traded]] & layout.SALE != 0
    passed, failed = flags & (layout.PASSED << view) != 0, flags & (layout.FAILED << view) != 0
    return History(
        as_of_us=(tick + 1) * rules.tick_us,
        trades=int(facts.sellers.data["sales"][seller, view])
        + (0 if rules.require_transaction else int(np.count_nonzero(~traded))),
        time_us=ratings["time_us"].copy(),
        value=ratings["value"].copy(),
        rater=facts.users.data["key"][verdicts.principals(arrays, rows, horizon)],
        rater_score=ratings["rater_score"].copy(),
        established=flags & layout.ESTABLISHED != 0,
        as_seller=as_seller,
        price=price,
        domain=domain,
        domain_names=facts.domain_names,
        origin=ratings["origin"].copy(),
        check=(passed * CHECK_PASSED + failed * CHECK_FAILED).astype(np.uint8),
    )


def ledger_of(facts: Facts, rules: Rules, seller: int, tick: int, closed: int) -> Ledger:
    """From the live view, as of the end of `tick`."""
    rows = verdicts.all_rows(facts.arrays, seller)
    found = verdicts.judge(facts.arrays, rules, rows, layout.LAST_TICK)
    rows, found = rows[found != verdicts.ABSENT], found[found != verdicts.ABSENT]
    return Ledger(
        seller=facts.seller_names(np.array([seller]))[0],
        entries=_entries(facts, rows, [verdicts.LEFT_OUT[verdict] for verdict in found.tolist()]),
        history=history_of(facts, rules, seller, tick, layout.LAST_TICK),
        trail=_trail(facts, rules, seller, closed),
    )


def _entries(facts: Facts, rows: Ints, left_out: list[str | None]) -> list[Entry]:
    ratings = facts.ratings.data.take(rows)
    ids, raters = facts.rating_ids(rows), facts.user_names(ratings["rater"])
    return list(
        map(Entry, ids, raters, ratings["time_us"].tolist(), ratings["value"].tolist(), left_out)
    )


def _trail(
    facts: Facts, rules: Rules, seller: int, closed: int
) -> list[tuple[int, float | None, float | None]]:
    length = min(int(facts.sellers.data["public_ticks"][seller]), layout.TRAIL_TICKS)
    trail = []
    for tick in range(closed - length + 1, closed + 1):
        marks = facts.trails.data[seller, tick % layout.TRAIL_TICKS].tolist()
        public, hidden = [(mark - 1) / layout.TRAIL_UNIT if mark else None for mark in marks]
        trail.append(((tick + 1) * rules.tick_us, public, hidden))
    return trail
