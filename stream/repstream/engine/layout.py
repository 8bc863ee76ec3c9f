"""The rows that a shard stores and exchanges. Changing one changes a stored format."""

import numpy as np

from repstream.events import types
from repstream.native.compiled import Keys
from repstream.scores import guarded

CLOSED, LIVE = 0, 1  # the views: what closed ticks hold, and everything that has arrived
NONE = -1
LAST_TICK = 2**32 - 1
POSITION_BITS = 48  # a rating's source packs the source's number above its offset or line
TRAIL_TICKS = 90
TRAIL_UNIT = 65_534  # a trail holds 1 + score * TRAIL_UNIT, and 0 for no score

# A user's `partner` is the key of the only one they have traded with, or one of these.
NO_PARTNER, MANY_PARTNERS = 0, 1

# Flags that come in pairs are shifted left by the view.
BANNED = 1
ERASED = 4
DELISTED = 8
IN_CONFLICT = 128  # under `revise`: a rating of theirs shares its id, and is not a plain edit
USER = np.dtype(
    [
        ("key", np.int64),
        ("partner", np.int64),  # kept only by the user's own shard
        ("seller", np.int32),  # their row among the sellers, or NONE
        ("name_at", np.uint32),
        ("name_size", np.uint16),  # 0 while the name is unknown or erased
        ("flags", np.uint8),
    ]
)

REFOLD = 1  # the closed fold must start over
STALE = 2  # the live fold must start over
DIVERGED = 4  # and it cannot start from the closed fold
CHANGED = 8  # not yet reported
REDO = (REFOLD, STALE | DIVERGED)  # by view: what moderation sets
TRACKED = 16  # so many ratings that a fold starts over only from `redo_us`
SUMMED = 32  # a tally has seen them, so `recheck_us` must be kept
REDRAW = 64  # `follow` shows a rating that has been taken out
SELLER = np.dtype(
    [
        ("user", np.int32),
        ("newest", np.int32),  # the place where the list of their ratings ends, or NONE
        ("rows", np.int32),
        ("open_rows", np.int32),  # of those, in ticks that have not closed
        ("sales", np.int32, (2,)),  # by view
        ("since", np.uint32),  # the first tick in which they sold or were rated
        ("top", np.uint32),  # the tick after the latest open one with news for them, or 0
        ("mentioned_us", np.int64),  # when they last sold or were rated
        ("erased_us", np.int64),
        ("followed", np.float64),  # the hidden score on 0..1, where that is not `guarded`
        ("public", np.float64),
        ("pace_sum", np.float64),
        ("public_ticks", np.uint32),
        ("flags", np.uint32),
    ]
)

UP_TO_DATE = 2**62
UPKEEP = np.dtype(  # beside a seller; it only spares work, and is not stored
    [
        ("redo_us", np.int64, (2,)),  # by view: ratings before this time stand as last folded
        ("recheck_us", np.int64, (2,)),  # the same, as last summed
        ("in_order", np.int64),  # how many rows their list had when it was last sorted
    ]
)
FOLLOW = np.dtype(  # beside a seller, for `public=follow`
    [
        ("stars", np.float64),  # the public ones, on 0..1
        ("ratings", np.int32),  # that counted at the last redraw
        ("arrivals", np.int32),  # since then
    ]
)

FOLD = np.dtype(
    [
        ("ratings", np.int32),
        ("own_trades", np.int32),  # ratings that stand for their own trade
        ("joined", np.int32),  # ratings with a trade, moderated or not
        ("waiting", np.int32),  # the live view's correction to the closed waiting list
        ("last", np.int64),  # the row of the latest rating that counts
        ("sporas", np.float64),
        ("deviation", np.float64),
        ("day_weight", np.float64),  # guarded.sums of the state below
        ("day_satisfied", np.float64),
        *guarded.STATE_FIELDS,
    ]
)

DEAD = 1  # erased: only the list links remain
ERASING = 2  # erased in the live view; earlier ticks still need it
JOINED = 4  # it met its trade in a closed tick
REJECTED = 8
REUSED = 16  # rejected for its id
CONFLICT = 32  # another rating of this seller has its id, and is not a plain edit of it
OUTRANKED = 64  # an earlier rating of this seller has its id
RETURNING = 128  # this rater has rated this seller more than once
ESTABLISHED = 256
RETRACTED = 512
PASSED = 2048
FAILED = 8192
UNASKED = 32768  # it came from an added partition after its tick had closed, and gets no standing
RATING = np.dtype(  # one cache line; a rating's origin is in a table of its own
    [
        ("time_us", np.int64),
        ("value", np.float64),
        ("transaction", np.int64),
        ("rater_score", np.float64),
        ("source", np.int64),
        ("ratee", np.int32),
        ("rater", np.int32),
        ("tick", np.uint32),  # from which it reaches standings and public scores
        ("id_tag", np.uint32),  # the low bits of the id's key
        ("id_at", np.uint32),
        ("id_size", np.uint16),
        ("flags", np.uint16),
    ]
)

# A rating's marks are further flags, in a table of their own. CANCELLED is a trade's flag too.
IMPORTED = 1
HELD = 2
STIRRED = 8  # it may have changed since it was last summed
CANCELLED = 16
NEVER_BEFORE = 65_534  # a gap in days so long that a rating is no repeat at all
STAKE = np.dtype(  # beside a rating, with `earned` on
    [
        ("extra", np.float64),  # the savings staked on it
        ("paid", np.uint16),  # 1 + the gap behind `repeat` when its tick closed; 0 if unpaid
    ]
)
SAVINGS_UNIT = 2.0**40  # savings are whole numbers of these, so that sums have no order

# A rating's details are whole numbers: its variant's key, and then each aspect's bits, with those
# of NaN flipped. So whatever is absent is 0.
NAN_BITS = int(np.float64(np.nan).view(np.int64))

SALE = 4  # beside DEAD and ERASING
VERSIONED = 8  # the same parties have this transaction id at another time, or on other terms
TRADE = np.dtype(  # one party's side of a transaction
    [
        ("time_us", np.int64),
        ("transaction", np.int64),
        ("owner", np.int32),
        ("other", np.int32),
        ("tick", np.uint32),
        ("flags", np.uint8),
    ]
)
NO_PRICE = -1.0
TERMS = np.dtype([("price", np.float64), ("domain", np.int64)])  # kept for optional methods only
# A trade's basket: its domain's number, and 1 + the place of its items' tags, or 0 for no list.
DOMAIN, ITEMS = range(2)
LAST_ITEM = -(2**31)  # added to the tag that ends a list

_ARRIVAL = [("position", np.int64), ("time_us", np.int64), ("tick", np.uint32)]
RATING_IN = np.dtype(
    [
        *_ARRIVAL,
        ("value", np.float64),
        ("transaction", np.int64),
        ("rater", np.int64),
        ("ratee", np.int64),
        ("origin", np.uint32),
        ("id_tag", np.uint32),
        ("original_size", np.uint32),
        ("id_size", np.uint16),
        ("rater_size", np.uint16),
        ("ratee_size", np.uint16),
    ]
)
TRADE_IN = np.dtype(
    [
        *_ARRIVAL,
        ("transaction", np.int64),
        ("owner", np.int64),
        ("other", np.int64),
        ("name_size", np.uint16),  # the owner's name comes with a sale, and 0 marks a purchase
    ]
)
VARIANT = np.dtype([("keys", np.int64, (2,)), ("name_sizes", np.uint16, (2,))])  # item and parent
ITEM = np.dtype([("key", np.int64), ("name_size", np.uint16)])
ITEM_DOMAIN = np.dtype(
    [("item", np.int64), ("domain", np.int64), ("count", np.int64), ("name_size", np.uint16)]
)
NOTE = np.dtype([*_ARRIVAL, ("rater", np.int64), ("ratee", np.int64)])
STANDING = np.dtype(
    [("rater", np.int64), ("ratee", np.int64), ("score", np.float64), ("established", np.bool_)]
)
REPLY = np.dtype([("rater", np.int64), ("ratee", np.int64), ("change", np.int64)])
ACTION = np.dtype(
    [
        *_ARRIVAL,
        ("id", np.int64),
        ("type", np.uint8),
        ("subject", np.int64),
        ("other", np.int64),  # 0 where there is none
    ]
)
ORDER = np.dtype([*ACTION.descr, ("until_us", np.int64)])  # as a shard keeps it; 0 unless a hold
ERASE = types.ACTIONS["erase"].number
NO_ACTION = 127
BUYERS_COPY = 128  # added to the type, in a batch only: the seller's shard has this action too
# By an action's type: whether it is on such a subject.
ON_RATING, ON_USER, ON_TRANSACTION = (
    np.isin(np.arange(2 * BUYERS_COPY) % BUYERS_COPY, numbers)
    for numbers in (types.ON_RATING, types.ON_USER, types.ON_TRANSACTION)
)


TAG_SHIFT, TAG_MASK = 32, 2**31 - 1  # an item's tag is these bits of its key, and of its variants'


def variant_keys(items: Keys, parents: Keys) -> Keys:
    """One key for an item under a parent. With no parent it is the item's own."""
    keys: Keys = items ^ (parents & (2**TAG_SHIFT - 1))
    return keys
