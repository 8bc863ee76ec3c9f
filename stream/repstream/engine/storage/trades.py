"""Kernels that store trades and find them again.

One transaction id between the same two parties can come in many versions. They form a treap,
ordered by time, so that a producer stuck on one id costs a logarithm and not a scan.
A trade's `branches` hold rows plus one: the earlier and the later version below it, and at the
root the sale that counts in each view, where that is known.
"""

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import DEAD, DOMAIN, ERASING, ITEMS, LIVE, NONE, SALE, VERSIONED
from repstream.engine.storage.admission import intern_parties, mention, name_user, seller_of
from repstream.engine.storage.arrays import BASKET_ITEMS, TRADES, Arrays
from repstream.engine.structures.index import expect, first_probe, mix, probe, put, wide
from repstream.native.compiled import Array, Bytes, Ints, inlined, kernel, leaf
from repstream.native.intrinsics import AHEAD, prefetch

_FIRST_SALES = 2  # their place in `branches`
_UNKNOWN, _NO_SALE = -1, -2
_HIDDEN = (DEAD, DEAD | ERASING)  # by view


@leaf
def _hash(owner: int, other: int, transaction: int) -> int:
    return mix(mix(owner, other), transaction)


@inlined
def find_trade(facts: Arrays, owner: int, other: int, transaction: int) -> tuple[int, int]:
    """The slot and the root of the versions with this id between these two."""
    hashed = _hash(owner, other, transaction)
    slot, row = first_probe(facts.trade_index, hashed)
    while row != NONE:
        trade = facts.trades[row]
        if trade.transaction == transaction and trade.owner == owner and trade.other == other:
            break
        slot, row = probe(facts.trade_index, hashed, slot)
    return slot, row


@inlined
def expect_trades(facts: Arrays, far: int, near: int) -> None:
    """Start loading what `find_trade` needs for two ratings: a slot, and then a row."""
    rating = facts.ratings[far]
    expect(facts.trade_index, _hash(wide(rating.ratee), wide(rating.rater), rating.transaction))
    rating = facts.ratings[near]
    hashed = _hash(wide(rating.ratee), wide(rating.rater), rating.transaction)
    prefetch(facts.trades, first_probe(facts.trade_index, hashed)[1])


@leaf
def _compare(facts: Arrays, left: int, right: int) -> int:
    """A fixed order among versions, so that their arrival decides nothing."""
    a, b = facts.trades[left], facts.trades[right]
    if a.time_us != b.time_us:
        return -1 if a.time_us < b.time_us else 1
    if a.flags & SALE != b.flags & SALE:
        return -1 if a.flags & SALE else 1
    if len(facts.terms):
        mine, theirs = facts.terms[left], facts.terms[right]
        if mine.price != theirs.price:
            return -1 if mine.price < theirs.price else 1
        if mine.domain != theirs.domain:
            return -1 if mine.domain < theirs.domain else 1
    return _compare_baskets(facts.baskets, facts.basket_items, left, right)


@leaf
def _compare_baskets(baskets: Array, tags: Array, left: int, right: int) -> int:
    if not len(baskets):
        return 0
    if baskets[left, DOMAIN] != baskets[right, DOMAIN]:
        return wide(baskets[left, DOMAIN]) - wide(baskets[right, DOMAIN])
    mine, theirs = wide(baskets[left, ITEMS]) - 1, wide(baskets[right, ITEMS]) - 1
    if NONE in (mine, theirs):
        return mine - theirs
    while tags[mine] == tags[theirs] and tags[mine] >= 0:
        mine, theirs = mine + 1, theirs + 1
    return wide(tags[mine]) - wide(tags[theirs])


@inlined
def allows_item(facts: Arrays, trade: int, rating: int) -> bool:
    """Unless the rating names an item, and the trade lists only others."""
    if not facts.sizes[BASKET_ITEMS] or not facts.baskets[trade, ITEMS]:
        return True
    tags, place = facts.basket_items, wide(facts.baskets[trade, ITEMS]) - 1
    tag = (facts.details[rating, 0] >> layout.TAG_SHIFT) & layout.TAG_MASK
    while 0 <= tags[place] < tag:
        place += 1
    return bool(tags[place] & layout.TAG_MASK == tag or facts.details[rating, 0] == 0)


@inlined
def _fill_basket(facts: Arrays, row: int, domain: int, tags: Array) -> None:
    """Its tags go after the last ones, where they stay only if the trade is news."""
    start = facts.sizes[BASKET_ITEMS]
    for at in range(len(tags)):
        facts.basket_items[start + at] = tags[at]
    place = start + 1 if len(tags) else 0
    # A table that is never written takes no memory.
    if facts.baskets[row, DOMAIN] != domain or facts.baskets[row, ITEMS] != place:
        facts.baskets[row, DOMAIN], facts.baskets[row, ITEMS] = domain, place


@inlined
def _child(facts: Arrays, row: int, later: bool) -> int:
    """Most trades have one version, and their part of `branches` is never touched."""
    if not facts.trades[row].flags & VERSIONED:
        return NONE
    return wide(facts.branches[row, int(later)]) - 1


@inlined
def version_from(facts: Arrays, root: int, time_us: int) -> int:
    """The first version at or after this time, or NONE."""
    found, row = NONE, root
    while row != NONE:
        too_early = facts.trades[row].time_us < time_us
        found, row = found if too_early else row, _child(facts, row, too_early)
    return found


@leaf
def version_after(facts: Arrays, root: int, version: int) -> int:
    found, row = NONE, root
    while row != NONE:
        too_early = _compare(facts, row, version) <= 0
        found, row = found if too_early else row, _child(facts, row, too_early)
    return found


@leaf
def _hang(facts: Arrays, row: int, below: int) -> None:
    """Split the tree under `below` into the two branches of `row`."""
    low, low_side, high, high_side = row, 0, row, 1
    while below != NONE:
        earlier = _compare(facts, below, row) < 0
        if earlier:
            facts.branches[low, low_side], low, low_side = below + 1, below, 1
        else:
            facts.branches[high, high_side], high, high_side = below + 1, below, 0
        below = _child(facts, below, earlier)
    facts.branches[low, low_side] = 0
    facts.branches[high, high_side] = 0


@inlined
def _file(facts: Arrays, row: int) -> tuple[int, int]:
    """Index a trade unless it repeats a row. Gives its row or the repeated one, and the root."""
    trade = facts.trades[row]
    owner, other = wide(trade.owner), wide(trade.other)
    slot, root = find_trade(facts, owner, other, trade.transaction)
    below = root
    while below != NONE:
        order = _compare(facts, row, below)
        if order == 0:
            return below, root
        below = _child(facts, below, order > 0)
    above, later, below = NONE, False, root
    while below != NONE and mix(below, below) > mix(row, row):
        above, later = below, _compare(facts, row, below) > 0
        below = _child(facts, below, later)
    if root != NONE:
        trade.flags |= VERSIONED
        facts.trades[root].flags |= VERSIONED
        trade.flags |= facts.trades[root].flags & (layout.CANCELLED | layout.CANCELLED << 1)
        _hang(facts, row, below)
    if above != NONE:
        facts.branches[above, int(later)] = row + 1
        return row, root
    if root != NONE:
        _pass_on(facts, root, row)
    put(facts.trade_index, slot, _hash(owner, other, trade.transaction), row)
    return row, row


@leaf
def _pass_on(facts: Arrays, old_root: int, root: int) -> None:
    for place in range(_FIRST_SALES, _FIRST_SALES + 2):
        facts.branches[root, place] = facts.branches[old_root, place]


@leaf
def _is_before(facts: Arrays, row: int, first: int, view: int) -> bool:
    """Whether this version is a sale that the view would count in place of `first`."""
    trade = facts.trades[row]
    if trade.flags & (SALE | _HIDDEN[view]) != SALE:
        return False
    if first < 0 or trade.tick != facts.trades[first].tick:
        return bool(first < 0 or trade.tick < facts.trades[first].tick)
    return _compare(facts, row, first) < 0


@leaf
def _first_sale(facts: Arrays, root: int, view: int) -> int:
    """Only an erasure makes it read all the versions again."""
    first = wide(facts.branches[root, _FIRST_SALES + view]) - 1
    if first == _UNKNOWN or (first >= 0 and facts.trades[first].flags & _HIDDEN[view]):
        first, version = wide(_NO_SALE), version_from(facts, root, wide(0))
        while version != NONE:
            first = version if _is_before(facts, version, first, view) else first
            version = version_after(facts, root, version)
        facts.branches[root, _FIRST_SALES + view] = first + 1
    return first


@leaf
def _offer_sale(facts: Arrays, root: int, row: int) -> None:
    for view in range(2):
        if _is_before(facts, row, _first_sale(facts, root, view), view):
            facts.branches[root, _FIRST_SALES + view] = row + 1


@leaf
def is_first_sale(facts: Arrays, row: int, view: int) -> bool:
    """Whether a sale that the view sees is the one of its versions that counts."""
    trade = facts.trades[row]
    if not trade.flags & VERSIONED:
        return True
    root = find_trade(facts, wide(trade.owner), wide(trade.other), trade.transaction)[1]
    return _first_sale(facts, root, view) == row


@kernel
def admit_trades(
    facts: Arrays,
    arrivals: Array,
    ticks: Ints,
    names: Bytes,
    terms: Array,
    baskets: tuple[Ints, Array, Array],
) -> Ints:
    """As `admit_ratings`. One id at several times is one trade, and any time serves a rating."""
    rows, end = np.full(len(arrivals), NONE, np.int64), 0
    users = intern_parties(facts, arrivals["owner"], arrivals["other"], ticks)
    (domains, basket_sizes, tags), taken, tags_end = baskets, 0, 0
    for at in range(len(arrivals)):
        arrival, name_at = arrivals[at], end
        end, tags_at = end + arrival.name_size, tags_end
        tags_end += wide(basket_sizes[at]) if len(basket_sizes) else 0
        if ticks[at] == NONE:
            continue
        owner, other, soon = users[taken], users[taken + 1], taken + 2 * AHEAD
        taken += 2
        if soon < len(users):
            hashed = _hash(users[soon], users[soon + 1], arrivals[at + AHEAD].transaction)
            expect(facts.trade_index, hashed)
        spare, sale = facts.sizes[TRADES], arrival.name_size > 0
        trade = facts.trades[spare]
        trade.owner, trade.other, trade.transaction = owner, other, arrival.transaction
        trade.time_us, trade.flags = arrival.time_us, SALE if sale else 0
        if len(terms):
            facts.terms[spare].price, facts.terms[spare].domain = terms[at].price, terms[at].domain
        if len(facts.baskets):
            domain = domains[at] if len(domains) else 0
            _fill_basket(facts, spare, domain, tags[tags_at:tags_end])
        # Until it has its tick, it is behind every sale that is known.
        trade.tick = layout.LAST_TICK
        row, root = _file(facts, spare)
        if row == spare:
            facts.sizes[TRADES] += 1
            facts.sizes[BASKET_ITEMS] += tags_end - tags_at
            if sale:
                name_user(facts, owner, names, name_at, wide(arrival.name_size))
                first = _first_sale(facts, root, wide(LIVE)) if trade.flags & VERSIONED else row
                known = first >= 0 and first != row
                counts = not (known or trade.flags & layout.CANCELLED << LIVE)
                facts.sellers[seller_of(facts, owner)].sales[LIVE] += counts
        elif ticks[at] >= facts.trades[row].tick:
            continue
        facts.trades[row].tick, rows[at] = ticks[at], row
        if sale and facts.trades[row].flags & VERSIONED:
            _offer_sale(facts, root, row)
        if sale:
            mention(facts.sellers, seller_of(facts, owner), ticks[at], arrival.time_us)
    return rows


@leaf
def _merged(facts: Arrays, row: int) -> int:
    """Join the two branches of `row` into one tree, and give its root."""
    low, high = _child(facts, row, False), _child(facts, row, True)
    above, side = row, 0
    while low != NONE and high != NONE:
        if mix(low, low) > mix(high, high):
            facts.branches[above, side], above, side = low + 1, low, 1
            low = _child(facts, low, True)
        else:
            facts.branches[above, side], above, side = high + 1, high, 0
            high = _child(facts, high, False)
    facts.branches[above, side] = max(low, high) + 1
    return _child(facts, row, False)


@kernel
def unfile_trades(facts: Arrays, rows: Ints) -> None:
    """Take trades that are about to be blanked out from among their other versions."""
    for row in rows:
        trade = facts.trades[row]
        if not trade.flags & VERSIONED:
            continue
        owner, other = wide(trade.owner), wide(trade.other)
        slot, below = find_trade(facts, owner, other, trade.transaction)
        above, later = NONE, False
        while below != row:
            above, later = below, _compare(facts, row, below) > 0
            below = _child(facts, below, later)
        rest = _merged(facts, row)
        if above != NONE:
            facts.branches[above, int(later)] = rest + 1
        elif rest != NONE:
            _pass_on(facts, row, rest)
            put(facts.trade_index, slot, _hash(owner, other, trade.transaction), rest)


@kernel
def index_trades(facts: Arrays) -> None:
    for row in range(facts.sizes[TRADES]):
        soon = facts.trades[min(row + AHEAD, facts.sizes[TRADES] - 1)]
        expect(facts.trade_index, _hash(wide(soon.owner), wide(soon.other), soon.transaction))
        if not facts.trades[row].flags & DEAD:
            facts.trades[row].flags &= ~VERSIONED
            _file(facts, row)
