"""Retractions, checks, bans, links and cancellations, as flags on the facts of each view."""

from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from repstream.engine import layout
from repstream.engine.counting.cancellation import Cancellations
from repstream.engine.keys import Secret
from repstream.engine.layout import BAN, CHECK_FAILED, CHECK_PASSED, CLOSED, LINK, LIVE, RETRACT
from repstream.engine.storage.facts import Facts
from repstream.native.compiled import Array, Ints, kernel, leaf


class Action(NamedTuple):
    """Of two actions on one matter, the greater wins."""

    time_us: int
    id: int
    type: int
    subject: int
    other: int


# What an action is about: a kind of matter, its subject, and for a rating the ratee or 0.
_Matter = tuple[int, int, int]
_Named = dict[int, list[int]]  # rows, by the key of their rating id
_MARKS = {RETRACT: layout.RETRACTED, CHECK_PASSED: layout.PASSED, CHECK_FAILED: layout.FAILED}
_ALL_MARKS = layout.RETRACTED | layout.PASSED | layout.FAILED


def _matter(action: Action) -> _Matter:
    kind = action.type & ~1  # opposite actions are numbered in pairs
    return kind, action.subject, action.other if kind < BAN else 0


class Moderation:
    """The action that stands on each rating and user, in each view."""

    def __init__(self, facts: Facts, secret: Secret) -> None:
        self._facts, self._secret = facts, secret
        self.matched: set[int] = set()  # the ids of actions that have been seen to match
        self.clear()

    def clear(self) -> None:
        """Forget every action. The facts keep their flags."""
        self._rulings: tuple[dict[_Matter, Action], ...] = ({}, {})  # by view
        self._links: tuple[dict[int, int], ...] = ({}, {})  # user to principal, as rows
        self._named: _Named = {}  # for each id that has an action
        self._named_tags = np.empty(0, np.uint32)  # sorted
        self._split: set[int] = set()  # rows whose marks differ between the views
        self._cancellations = Cancellations(self._facts)

    def apply(self, actions: Iterable[Action], view: int, closed: int) -> None:
        """Flags the sellers whose ratings are now judged differently in this view."""
        rulings, winners = self._rulings[view], {}
        for action in actions:
            matter = _matter(action)
            if matter not in rulings or action > rulings[matter]:
                rulings[matter] = winners[matter] = action
        if ratings := {action.subject for action in winners.values() if action.type < BAN}:
            self._name(ratings)
            changed = self._mark({key: self._named[key] for key in ratings}, view)
            self._facts.flag_ratings(changed, layout.REDO[view])
        if bans := [action for (kind, _, _), action in winners.items() if kind == BAN]:
            self._facts.flag_ratings(self._ban(bans, view), layout.REDO[view])
        if links := [action for action in winners.values() if action.type == LINK]:
            self._facts.flag_sellers(self._link(links, view), layout.REDO[view])
        if deals := [action for action in winners.values() if action.type >= layout.CANCEL]:
            cancelled = {action.subject: action.type == layout.CANCEL for action in deals}
            self._cancellations.apply(cancelled, view, closed)

    def admit(self, rows: Ints, trade_rows: Ints, closed: int) -> None:
        """Apply the actions that arrived before these new ratings and trades."""
        if found := self._file_named(rows, self._named_tags):
            self._mark(found, CLOSED)
            self._mark(found, LIVE)
        self._cancellations.admit(rows, trade_rows, closed)

    def note_matches(self) -> None:
        """An action that has taken effect stays matched, though what it names may go."""
        self.matched |= self.matching(self.standing(CLOSED))

    def standing(self, view: int) -> list[Action]:
        return list(self._rulings[view].values())

    def matching(self, actions: list[Action]) -> set[int]:
        """The ids of those that name something on this shard."""
        facts, matched = self._facts, self.matched.intersection(each.id for each in actions)
        unsure = [action for action in actions if action.id not in matched]
        keys, ratees = facts.users.data["key"], facts.ratings.data["ratee"]
        for action in (each for each in unsure if each.type < BAN):
            if any(action.other in (0, keys[ratees[row]]) for row in self._named[action.subject]):
                matched.add(action.id)
        others = [each for each in unsure if each.type >= BAN]
        subjects = np.array([action.subject for action in others], np.int64)
        on_deals = np.array([action.type >= layout.CANCEL for action in others], np.bool_)
        found = np.empty(len(others), np.bool_)
        found[on_deals] = self._cancellations.matched(subjects[on_deals])
        users = facts.users.data[facts.find_users(subjects[~on_deals])]
        has_acted = (users["name_size"] > 0) | (users["partner"] != layout.NO_PARTNER)
        found[~on_deals] = has_acted | (users["flags"] & layout.ERASED != 0)
        return matched | {action.id for action in compress(others, found)}

    def diverged(self) -> Ints:
        """The sellers for whom the two views differ."""
        facts = self._facts
        rows = np.array(list(self._split), np.int64)
        bans, groups = facts.users.rows["flags"], facts.groups.rows
        banned = (bans ^ (bans >> LIVE)) & layout.BANNED != 0
        regrouped = np.flatnonzero(groups[:, CLOSED] != groups[:, LIVE])
        raters = np.concatenate((np.flatnonzero(banned), regrouped))
        parts = facts.sellers_rated_in(rows), self._rated_by(raters), facts.sellers_of(regrouped)
        return np.concatenate((*parts, self._cancellations.diverged()))

    def _name(self, ratings: set[int]) -> None:
        new = [key for key in ratings if key not in self._named]
        if new:
            tags = np.unique(np.array(new, np.int64).astype(np.uint32))
            self._named.update({key: [] for key in new})
            places = np.searchsorted(self._named_tags, tags)
            self._named_tags = np.insert(self._named_tags, places, tags)
            self._file_named(self._facts.by_id_tag.rows(tags), tags, only=set(new))

    def _file_named(self, rows: Ints, tags: Array, only: set[int] | None = None) -> _Named:
        if not len(tags):
            return {}
        theirs = self._facts.ratings.data["id_tag"][rows]
        rows = rows[tags[np.minimum(np.searchsorted(tags, theirs), len(tags) - 1)] == theirs]
        keys = self._secret.keys_of(self._facts.rating_ids(rows)).tolist()
        found: _Named = {}
        for row, key in zip(rows.tolist(), keys, strict=True):
            if key in (self._named if only is None else only):
                self._named[key].append(row)
                found.setdefault(key, []).append(row)
        return found

    def _mark(self, named: _Named, view: int) -> Ints:
        facts, rulings, changed = self._facts, self._rulings[view], []
        flags, ratees = facts.ratings.data["flags"], facts.ratings.data["ratee"]
        user_keys = facts.users.data["key"]
        for key, rows in named.items():
            for row in rows:
                marks, ratee = 0, int(user_keys[ratees[row]])
                for kind in (RETRACT, CHECK_PASSED):
                    actions = [rulings.get((kind, key, whose)) for whose in (0, ratee)]
                    if winner := max(filter(None, actions), default=None):
                        marks |= _MARKS.get(winner.type, 0)
                updated = int(flags[row]) & ~(_ALL_MARKS << view) | marks << view
                if updated != flags[row] and not updated & layout.DEAD:
                    flags[row] = updated
                    changed.append(row)
                differs = (updated ^ updated >> LIVE) & _ALL_MARKS
                (self._split.add if differs else self._split.discard)(row)
        return np.array(changed, np.int64)

    def _ban(self, actions: list[Action], view: int) -> Ints:
        users = self._facts.intern_users(np.array([action.subject for action in actions]))
        flags, flag = self._facts.users.data["flags"], np.uint8(layout.BANNED << view)
        flipped = users[(flags[users] & flag != 0) != [action.type == BAN for action in actions]]
        flags[flipped] ^= flag
        return self._facts.by_rater.rows(flipped)

    def _link(self, actions: list[Action], view: int) -> Ints:
        facts, links = self._facts, self._links[view]
        users = facts.intern_users(np.array([action.subject for action in actions]))
        principals = facts.intern_users(np.array([action.other for action in actions]))
        links.update(zip(users.tolist(), principals.tolist(), strict=True))
        ends = np.array([list(links), list(links.values())], np.int64)
        members, numbers = np.unique(ends, return_inverse=True)
        # Number the members by key, so that a group's label does not depend on arrival.
        by_key = np.argsort(facts.users.data["key"][members])
        members, numbers = members[by_key], np.argsort(by_key)[numbers.reshape(2, -1)]
        leaders = _leaders(numbers[0].copy(), numbers[1].copy(), len(members))
        labels = np.zeros(facts.users.size, np.int32)
        labels[members] = np.where(np.bincount(leaders)[leaders] > 1, members[leaders] + 1, 0)
        regrouped = np.flatnonzero(labels != facts.groups.rows[:, view])
        facts.groups.data[regrouped, view] = labels[regrouped]
        return np.concatenate((self._rated_by(regrouped), facts.sellers_of(regrouped)))

    def _rated_by(self, users: Ints) -> Ints:
        return self._facts.sellers_rated_in(self._facts.by_rater.rows(users))


@leaf
def _root(leaders: Ints, member: int) -> int:
    while leaders[member] != member:
        leaders[member] = leaders[leaders[member]]
        member = leaders[member]
    return member


@kernel
def _leaders(users: Ints, principals: Ints, count: int) -> Ints:
    """For each member, the lowest-numbered one in their chain or cycle of links."""
    leaders = np.empty(count, np.int64)
    for member in range(count):
        leaders[member] = member
    for at in range(len(users)):
        a, b = _root(leaders, users[at]), _root(leaders, principals[at])
        leaders[max(a, b)] = min(a, b)
    for member in range(count):
        leaders[member] = _root(leaders, member)
    return leaders
