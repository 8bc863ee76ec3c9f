"""Kernels that index ratings by pair, a rater and a ratee, and by deal, a pair's transaction."""

from repstream.engine.layout import NONE, RETURNING
from repstream.engine.storage.arrays import DEALS, RATINGS, Arrays
from repstream.engine.structures.index import first_probe, mix, probe, put, wide
from repstream.native.compiled import inlined, kernel, leaf


@inlined
def find_pair(facts: Arrays, ratee: int, rater: int) -> tuple[int, int]:
    """The slot and row of a rating of `ratee` by `rater`: one from their earliest tick."""
    hashed = mix(ratee, rater)
    slot, row = first_probe(facts.pair_index, hashed)
    while row != NONE and (facts.ratings[row].rater != rater or facts.ratings[row].ratee != ratee):
        slot, row = probe(facts.pair_index, hashed, slot)
    return slot, row


@inlined
def _find_deal(facts: Arrays, ratee: int, rater: int, transaction: int) -> tuple[int, int, int]:
    """The hash, slot and deal. Only the ratings of raters who have returned are filed."""
    hashed = mix(mix(ratee, rater), transaction)
    slot, deal = first_probe(facts.deal_index, hashed)
    while deal != NONE:
        rating = facts.ratings[facts.deals[deal, 0]]
        if rating.transaction == transaction and rating.rater == rater and rating.ratee == ratee:
            break
        slot, deal = probe(facts.deal_index, hashed, slot)
    return hashed, slot, deal


@leaf
def first_of_deal(facts: Arrays, ratee: int, rater: int, transaction: int) -> tuple[int, int]:
    """Of a rating's versions, one from the earliest tick and one from the earliest time."""
    row = find_pair(facts, ratee, rater)[1]
    if row == NONE or not facts.ratings[row].flags & RETURNING:
        row = row if row != NONE and facts.ratings[row].transaction == transaction else NONE
        return row, row
    deal = _find_deal(facts, ratee, rater, transaction)[2]
    if deal == NONE:
        return NONE, NONE
    return wide(facts.deals[deal, 0]), wide(facts.deals[deal, 1])


@leaf
def file_deal(facts: Arrays, row: int) -> None:
    rating = facts.ratings[row]
    hashed, slot, deal = _find_deal(
        facts, wide(rating.ratee), wide(rating.rater), rating.transaction
    )
    is_new = deal == NONE
    if is_new:
        deal = facts.sizes[DEALS]
        facts.sizes[DEALS] += 1
        put(facts.deal_index, slot, hashed, deal)
    if is_new or rating.tick < facts.ratings[facts.deals[deal, 0]].tick:
        facts.deals[deal, 0] = row
    if is_new or rating.time_us < facts.ratings[facts.deals[deal, 1]].time_us:
        facts.deals[deal, 1] = row


@inlined
def file_pair(facts: Arrays, row: int) -> int:
    """Gives the row of another rating by this pair that until now stood alone, or NONE."""
    ratee, rater = wide(facts.ratings[row].ratee), wide(facts.ratings[row].rater)
    slot, holder = find_pair(facts, ratee, rater)
    if holder == NONE or facts.ratings[row].tick < facts.ratings[holder].tick:
        put(facts.pair_index, slot, mix(ratee, rater), row)
    if holder in (wide(NONE), row):
        return NONE
    stood_alone = not facts.ratings[holder].flags & RETURNING
    facts.ratings[holder].flags |= RETURNING
    facts.ratings[row].flags |= RETURNING
    return holder if stood_alone else NONE


@kernel
def index_deals(facts: Arrays) -> None:
    for row in range(facts.sizes[RATINGS]):
        if facts.ratings[row].flags & RETURNING:
            file_deal(facts, row)
