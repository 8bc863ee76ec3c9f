"""One seller's ratings as the optional methods read them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.rules import Rules
from repstream.engine.scoring.adding import stake_of
from repstream.engine.scoring.big_sellers import BigSeller, BigSellers
from repstream.engine.storage.arrays import Arrays
from repstream.engine.storage.facts import Facts
from repstream.native.compiled import Array, Ints, kernel
from repstream.scores.history import CHECK_FAILED, CHECK_PASSED, STAKE, History
from repstream.scores.method import Method
from repstream.settings import Settings


def history_of(facts: Facts, rules: Rules, seller: int, tick: int, horizon: int) -> History:
    """As of the end of `tick`, from the ticks up to `horizon`."""
    everything = verdicts.all_rows(facts.arrays, seller)
    rows = verdicts.counted(everything, verdicts.judge(facts.arrays, rules, everything, horizon))
    return history_from(facts, rules, seller, rows, tick, horizon)


def method_scores(
    facts: Facts,
    rules: Rules,
    big: BigSellers,
    settings: Settings,
    chosen: Sequence[Method],
    seller: int,
    at: tuple[int, int, int],
) -> list[Any]:
    """`at` is the tick at whose end the scores stand, the last closed one, and the view."""
    tick, closed, view = at
    horizon = layout.LAST_TICK if view == layout.LIVE else closed
    if not big.has(seller):
        history = history_of(facts, rules, seller, tick, horizon)
        return [method.score(history, settings) for method in chosen]
    kept, scores = big.current(seller, closed, view), []
    step = kept.track.interval

    def part(start: int, end: int, earlier: dict[str, Any]) -> History:
        history = history_from(facts, rules, seller, kept.rows[start:end], tick, horizon)
        return replace(history, earlier=earlier) if start else history

    for method in chosen:
        start, earlier = _first_needed(kept, method, settings, (tick + 1) * rules.tick_us), {}
        if summary := method.sums:
            start -= start % step
            sums = kept.summaries.setdefault((summary.name, view), [None])
            for done in range((len(sums) - 1) * step, start, step):
                sums.append(summary.of(part(done, done + step, {summary.name: sums[-1]}), settings))
            earlier = {summary.name: sums[start // step]}
        scores.append(method.score(part(start, kept.size, earlier), settings))
    return scores


def _first_needed(kept: BigSeller, method: Method, settings: Settings, as_of_us: int) -> int:
    if method.reads is None:
        return 0
    reads = method.reads(settings)
    return max(0, min(kept.size - reads.latest, kept.first_from(as_of_us - reads.span_us)))


def history_from(
    facts: Facts, rules: Rules, seller: int, rows: Array, tick: int, horizon: int, closed: int = 0
) -> History:
    """`rows` are those of the seller's ratings that count, in order.

    Only the stakes need `closed`, the last closed tick, and only in the live view.
    """
    closed = closed if horizon == layout.LAST_TICK else horizon
    arrays, view = facts.arrays, layout.LIVE if horizon == layout.LAST_TICK else layout.CLOSED
    rows = np.asarray(rows, np.int64)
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
        + own_trades(facts, rules, rows[~traded])
        + (int(facts.bases.data["own_trades"][seller]) if facts.bases.size else 0),
        time_us=ratings["time_us"].copy(),
        value=ratings["value"].copy(),
        rater=facts.users.data["key"][verdicts.principals(arrays, rows, horizon)],
        rater_score=ratings["rater_score"].copy(),
        established=flags & layout.ESTABLISHED != 0,
        as_seller=as_seller,
        price=price,
        domain=domain,
        domain_names=facts.domains.names,
        origin=facts.origins.data[rows],
        check=(passed * CHECK_PASSED + failed * CHECK_FAILED).astype(np.uint8),
        stakes=_stakes(arrays, rows, closed, view) if rules.earned else None,
        earlier=facts.summaries.get(seller, {}),
    )


def own_trades(facts: Facts, rules: Rules, untraded: Ints) -> int:
    """How many of these ratings, which have no trade, stand for their own."""
    return int(np.count_nonzero(facts.imported(untraded) | (not rules.require_transaction)))


@kernel
def _stakes(facts: Arrays, rows: Ints, closed: int, view: int) -> Array:
    stakes = np.empty(len(rows), STAKE)
    for at in range(len(rows)):
        stake = stakes[at]
        stake.trust, stake.extra, stake.paid_repeat = stake_of(facts, rows[at], closed, view)
    return stakes
