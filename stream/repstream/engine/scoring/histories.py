"""One seller's ratings as the optional methods read them."""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.rules import Rules
from repstream.engine.storage.facts import Facts
from repstream.native.compiled import Ints
from repstream.scores.history import CHECK_FAILED, CHECK_PASSED, History


def history_of(facts: Facts, rules: Rules, seller: int, tick: int, horizon: int) -> History:
    """As of the end of `tick`, from the ticks up to `horizon`."""
    everything = verdicts.all_rows(facts.arrays, seller)
    rows = verdicts.counted(everything, verdicts.judge(facts.arrays, rules, everything, horizon))
    return history_from(facts, rules, seller, rows, tick, horizon)


def history_from(
    facts: Facts, rules: Rules, seller: int, rows: Ints, tick: int, horizon: int
) -> History:
    """`rows` are those of the seller's ratings that count, in order."""
    arrays, view = facts.arrays, layout.LIVE if horizon == layout.LAST_TICK else layout.CLOSED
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
        origin=facts.origins.data[rows],
        check=(passed * CHECK_PASSED + failed * CHECK_FAILED).astype(np.uint8),
    )
