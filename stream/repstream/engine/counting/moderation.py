"""Turns the rulings of each view into flags on its ratings, trades and users."""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting.cancellation import Cancellations
from repstream.engine.counting.links import Links
from repstream.engine.counting.rulings import Rulings
from repstream.engine.keys import Secret
from repstream.engine.layout import CLOSED, LIVE, NONE, ON_RATING, ON_TRANSACTION, ON_USER, REDO
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import pair_keys
from repstream.engine.structures.lookup import Lookup
from repstream.events.types import ACTIONS, CHECK_FAILED, MATTER_OF_NUMBER
from repstream.native.compiled import Array, Bools, Ints, Keys

_RETRACTION, _HOLD, _BAN, _DELIST, _LINK = (
    ACTIONS[name].number for name in ("retraction", "hold", "ban", "delist", "link")
)
# The flag that a ruling of each type sets: in a rating's row, in its marks, or in a user's row.
_RATING_FLAGS = {
    _RETRACTION: layout.RETRACTED,
    ACTIONS["check"].number: layout.PASSED,
    CHECK_FAILED: layout.FAILED,
}
_RATING_MARKS = {_HOLD: layout.HELD}
_USER_FLAGS = {_BAN: layout.BANNED, _DELIST: layout.DELISTED}


class Moderation:
    """Each method that changes a flag also flags the sellers who are now judged differently."""

    def __init__(self, facts: Facts, rulings: Rulings, secret: Secret) -> None:
        self._facts, self._rulings, self._secret = facts, rulings, secret
        self._cancellations, self.links = Cancellations(facts, rulings), Links(facts)
        self._by_ratee_and_tag = Lookup(facts.ratings, lambda r: pair_keys(r["ratee"], r["id_tag"]))
        self._kinds: set[int] = set()  # the matters that any action has been about

    def apply(self, actions: Array, view: int, closed: int) -> Ints:
        """Bring all that these actions name in line with the view's rulings.

        Gives the ratings that a retraction, ban or hold has newly reached.
        """
        types, subjects = actions["type"], actions["subject"]
        present, taken_out = set(types.tolist()), [np.empty(0, np.int64)]
        self._kinds.update(MATTER_OF_NUMBER[each] for each in present)
        if ON_RATING[types].any():
            taken_out.append(self._mark(*self._named_by(actions), view))
        for number in _USER_FLAGS.keys() & {MATTER_OF_NUMBER[each] for each in present}:
            taken_out.append(self._flag_users(number, np.unique(subjects[ON_USER[types]]), view))
        if _LINK in present:
            self._link(np.unique(subjects[types == _LINK]), view)
        if ON_TRANSACTION[types].any():
            self._cancellations.apply(subjects[ON_TRANSACTION[types]], view, closed)
        return np.concatenate(taken_out)

    def admit(self, rows: Ints, trade_rows: Ints, closed: int) -> None:
        """Apply the actions that arrived before these new ratings and trades."""
        if not (kinds := list(self._kinds)):
            return
        if ON_RATING[kinds].any():
            tags = self._facts.ratings.data["id_tag"][rows]
            named = rows[self._rulings.may_name(tags, self._ratees(rows))]
            for view in (CLOSED, LIVE) if len(named) else ():
                self._mark(named, self._ids(named), view, is_new=True)
        for view in (CLOSED, LIVE) if ON_TRANSACTION[kinds].any() else ():
            self._cancellations.mark(rows, trade_rows, view, closed)

    def matching(self, actions: Array) -> Bools:
        """Which of these name something on this shard."""
        facts, types, subjects = self._facts, actions["type"], actions["subject"]
        rows, ids = self._named_by(actions)
        names = np.concatenate((pair_keys(ids, 0 * ids), pair_keys(ids, self._ratees(rows))))
        found = ON_RATING[types] & np.isin(pair_keys(subjects, actions["other"]), names)
        found[ON_TRANSACTION[types]] = self._cancellations.matched(subjects[ON_TRANSACTION[types]])
        users = facts.find_users(subjects[ON_USER[types]])
        known = facts.users.data.take(users)
        has_acted = (known["name_size"] > 0) | (known["partner"] != layout.NO_PARTNER)
        found[ON_USER[types]] = (users != NONE) & (has_acted | (known["flags"] & layout.ERASED > 0))
        return np.asarray(found, np.bool_)

    def diverged(self, actions: Array) -> Ints:
        """The sellers for whom the two views differ, given the actions of the open ticks."""
        facts, types, subjects = self._facts, actions["type"], actions["subject"]
        rows = self._named_by(actions)[0]
        split = _differs(facts.ratings.data["flags"][rows], sum(_RATING_FLAGS.values()))
        split |= _differs(facts.marks.data[rows], sum(_RATING_MARKS.values()))
        users = self._known(subjects[ON_USER[types]])
        banned, delisted = (
            users[_differs(facts.users.data["flags"][users], flag)] for flag in _USER_FLAGS.values()
        )
        ends = np.concatenate((subjects[types == _LINK], actions["other"][types == _LINK]))
        regrouped = self.links.diverged(self._known(ends)) if len(ends) else users[:0]
        given = facts.by_rater.rows(np.concatenate((banned, regrouped)))
        rated = facts.sellers_rated_in(np.concatenate((rows[split], given)))
        cancelled = self._cancellations.diverged(subjects[ON_TRANSACTION[types]])
        own = facts.sellers_of(np.concatenate((delisted, regrouped)))
        return np.concatenate((rated, own, cancelled))

    def _named_by(self, actions: Array) -> tuple[Ints, Keys]:
        """The ratings whose id's tag one of these has, and the keys of their ids."""
        actions = actions[ON_RATING[actions["type"]]]
        tags, anyones = actions["subject"].astype(np.uint32), actions["other"] == 0
        ratees = self._facts.find_users(actions["other"][~anyones])
        theirs = self._by_ratee_and_tag.rows(pair_keys(ratees, tags[~anyones]))
        rows = np.union1d(self._facts.by_id_tag.rows(tags[anyones]), theirs)
        rows = rows[self._facts.ratings.data["flags"][rows] & layout.DEAD == 0]
        return rows, self._ids(rows)

    def _ids(self, rows: Ints) -> Keys:
        return self._secret.keys_of(self._facts.rating_ids(rows))

    def _ratees(self, rows: Ints) -> Keys:
        keys: Keys = self._facts.users.data["key"][self._facts.ratings.data["ratee"][rows]]
        return keys

    def _known(self, keys: Keys) -> Ints:
        users = self._facts.find_users(keys)
        return np.asarray(users[users != NONE], np.int64)

    def _mark(self, rows: Ints, ids: Keys, view: int, *, is_new: bool = False) -> Ints:
        facts, ratees = self._facts, self._ratees(rows)
        changed, taken_out = np.zeros((2, len(rows)), np.bool_)
        places = (facts.ratings.data["flags"], _RATING_FLAGS), (facts.marks.data, _RATING_MARKS)
        for column, flags in places:
            for number in (each for each in flags if MATTER_OF_NUMBER[each] in self._kinds):
                wanted = self._rulings.on(number, ids, view, ratees)["type"] == number
                flips = _set(column, rows, flags[number] << view, wanted)
                changed |= flips
                taken_out |= flips & wanted & (number in (_RETRACTION, _HOLD))
        if not is_new:
            facts.flag_ratings(rows[changed], REDO[view])
        return np.asarray(rows[taken_out], np.int64)

    def _flag_users(self, number: int, keys: Keys, view: int) -> Ints:
        facts, wanted = self._facts, self._rulings.on(number, keys, view)["type"] == number
        users = facts.intern_users(keys)
        flips = _set(facts.users.data["flags"], users, _USER_FLAGS[number] << view, wanted)
        if number == _DELIST:
            facts.sellers.data["flags"][facts.sellers_of(users[flips])] |= REDO[view]
            return users[:0]
        taken_out = facts.by_rater.rows(users[flips & wanted])
        for rows in (taken_out, facts.by_rater.rows(users[flips & ~wanted])):
            facts.flag_ratings(rows, REDO[view])
        return taken_out

    def _link(self, keys: Keys, view: int) -> None:
        facts, principals = self._facts, self._rulings.on(_LINK, keys, view)["other"]
        users = self.links.apply(facts.intern_users(keys), facts.intern_users(principals), view)
        facts.flag_ratings(facts.by_rater.rows(users), REDO[view])
        facts.flag_sellers(facts.sellers_of(users), REDO[view])


def _set(column: Array, rows: Ints, flag: int, wanted: Bools) -> Bools:
    """Gives which of the rows have changed."""
    flips: Bools = (column[rows] & flag != 0) != wanted
    column[rows[flips]] ^= flag
    return flips


def _differs(flags: Array, which: int) -> Bools:
    differs: Bools = (flags ^ flags >> LIVE) & which != 0
    return differs
