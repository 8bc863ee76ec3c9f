"""The ratings that a shard holds, and until when. A held rating is still evidence."""

from collections.abc import Iterator

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.layout import LAST_TICK, LIVE
from repstream.engine.shard import Shard
from repstream.events.types import ACTIONS
from repstream.native.compiled import Bools, Bytes, Ints

IS_EVIDENCE = np.isin(np.arange(256), (verdicts.COUNTS, verdicts.REPLACED, verdicts.HELD))


def judged(shard: Shard, rows: Ints) -> Bytes:
    """Verdicts in the live view. REPLACED is right only among one seller's sorted rows."""
    return verdicts.judge(shard.facts.arrays, shard.rules, rows, LAST_TICK)


def outdated(shard: Shard, rows: Ints, found: Bytes) -> Ints:
    """Among one seller's sorted rows: the places of held ones that a later rating has replaced.

    These would not count after a release, so the summary's `held` leaves them out.
    """
    if verdicts.HELD not in found:
        return np.empty(0, np.int64)
    kinds = IS_EVIDENCE[found].astype(np.uint8)
    places = verdicts.replaced(shard.facts.arrays, shard.rules, rows, kinds, 1, 1, np.True_)
    return np.asarray(places[found[places] == verdicts.HELD], np.int64)


def with_rivals(shard: Shard, rows: Ints) -> Iterator[Ints]:
    """For each seller, sorted: these rows, and the others that may replace them.

    Those have the same rater, so a big seller's other ratings are not read.
    """
    facts, ratings = shard.facts, shard.facts.ratings.data
    near = facts.by_rater.rows(np.unique(ratings["rater"][rows]))
    near = near[np.isin(ratings["ratee"][near], ratings["ratee"][rows])]
    near = near[np.argsort(ratings["ratee"][near], kind="stable")]
    for each in np.split(near, np.unique(ratings["ratee"][near], return_index=True)[1])[1:]:
        verdicts.sort_rows(facts.arrays, each)
        yield each


def held_rows(shard: Shard, sellers: Ints | None = None) -> Ints:
    """Those that would count but for a hold: of these sellers, or of all."""
    facts = shard.facts
    rows = np.flatnonzero(facts.marks.rows & layout.HELD << LIVE)
    rows = rows[judged(shard, rows) == verdicts.HELD]
    if sellers is not None:
        rows = rows[np.isin(facts.sellers_rated_in(rows), sellers)]
    returning = rows[facts.ratings.data["flags"][rows] & layout.RETURNING != 0]
    old = [r[outdated(shard, r, judged(shard, r))] for r in with_rivals(shard, returning)]
    return np.setdiff1d(rows, np.concatenate([rows[:0], *old]), assume_unique=True)


def untils_us(shard: Shard, held: Ints) -> Ints:
    facts = shard.facts
    ids = shard.secret.keys_of(facts.rating_ids(held))
    ratees = facts.users.data["key"][facts.ratings.data["ratee"][held]]
    rulings = shard.actions.rulings.on(ACTIONS["hold"].number, ids, LIVE, ratees)
    return np.asarray(rulings["until_us"], np.int64)


def by_seller(shard: Shard, sellers: Ints) -> dict[int, tuple[Ints, int]]:
    """For each of these who has any: their held rows, and when the first of those holds ends."""
    rows = held_rows(shard, sellers)
    whose = shard.facts.sellers_rated_in(rows)
    order = np.argsort(whose, kind="stable")
    holding, firsts = np.unique(whose[order], return_index=True)
    groups = np.split(rows[order], firsts[1:])
    lapses_us = np.minimum.reduceat(untils_us(shard, rows[order]), firsts).tolist()
    return dict(zip(holding.tolist(), zip(groups, lapses_us, strict=False), strict=True))


def tally(shard: Shard, before_us: int) -> list[int]:
    """How many ratings are held, and how many of those only until some time before this."""
    held = held_rows(shard)
    return [len(held), int(np.count_nonzero(untils_us(shard, held) < before_us))]


def ever_named(shard: Shard, rows: Ints, *types: str) -> Bools:
    """Whether an action of these types has named each rating or its rater, by their keys' tags."""
    facts, actions = shard.facts, shard.actions.saved
    subjects = actions["subject"][np.isin(actions["type"], [ACTIONS[t].number for t in types])]
    if not len(subjects):
        return np.zeros(len(rows), np.bool_)
    ratings = facts.ratings.data
    by_id = np.isin(ratings["id_tag"][rows], subjects.astype(np.uint32))
    return by_id | np.isin(facts.users.data["key"][ratings["rater"][rows]], subjects)
