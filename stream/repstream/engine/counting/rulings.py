"""The table of moderation actions, and the ruling on each matter.

A matter is what an action and its opposite are about: one user's ban, or one rating's hold. Its
ruling is the latest action that has not lapsed. Only holds lapse.
"""

from operator import itemgetter

import numpy as np

from repstream.engine import layout
from repstream.engine.layout import NONE, ORDER
from repstream.engine.structures.index import first_places, mix, pair_keys, wide
from repstream.engine.structures.lookup import Lookup
from repstream.engine.structures.tables import Table
from repstream.events.types import MATTER_OF_NUMBER
from repstream.native.compiled import Array, Bools, Ints, Keys, kernel, leaf

_FOR_EVER = 2**62
_MATTER = np.dtype([("key", np.int64), ("tag", np.int64), ("ruling", np.int32, (2,))])  # by view
_KIND = np.array([MATTER_OF_NUMBER.get(number, number) for number in range(layout.BUYERS_COPY)])


class Rulings:
    """Every action that has arrived, once. Their order of arrival decides nothing."""

    def __init__(self) -> None:
        self.actions = Table(ORDER)
        self.matched = Table(np.bool_)  # by action: whether it has been seen to name something
        self.lapsed_us = 0  # the end of the latest tick to close
        self._matters = Table(_MATTER)
        self._beneath = Table((np.int32, 2))  # by action and view: what rules once it lapses
        self._by_content = Lookup(self.actions, _contents)
        self._by_key = Lookup(self._matters, itemgetter("key"))
        self._by_tag = Lookup(self._matters, itemgetter("tag"))

    def record(self, actions: Array) -> tuple[Ints, Ints]:
        """Gives the places and rows of those that are new, or due earlier than any other copy."""
        order = np.argsort(actions["tick"], kind="stable")
        contents = _contents(actions)
        places = np.sort(order[first_places(contents[order]) == np.arange(len(order))])
        rows, size = self._by_content.row_of(contents[places]), self.actions.size
        new = rows == NONE
        news = new | (actions["tick"][places] < self.actions.data["tick"][rows])
        self.actions.extend(actions.take(places[new]))
        rows[new] = np.arange(size, self.actions.size)
        for table in (self.matched, self._beneath):
            table.grow_to(self.actions.size)
        self.actions.data["tick"][rows[news]] = actions["tick"][places[news]]
        return places[news], rows[news]

    def enter(self, rows: Ints, view: int) -> None:
        """Let these actions compete for their matters in a view."""
        actions = self.actions.data.take(rows)
        keys = matter_keys(actions)
        new = (self._by_key.row_of(keys) == NONE) & (first_places(keys) == np.arange(len(keys)))
        matters = np.zeros(np.count_nonzero(new), _MATTER)
        matters["key"], matters["ruling"] = keys[new], NONE
        matters["tag"] = _tags(actions["subject"], actions["other"])[new]
        self._matters.extend(matters)
        _enter(self._arrays(), rows, self._by_key.row_of(keys), view)

    def on(self, number: int, subjects: Keys, view: int, ratees: Keys | None = None) -> Array:
        """The ruling on each subject, in the matter of this type. With none, the type is NO_ACTION.

        An action on a rating may name its ratee or not, and the later of the two rules.
        """
        whose = [np.zeros_like(subjects)] if ratees is None else [np.zeros_like(ratees), ratees]
        matters = [self._by_key.row_of(_keys(_KIND[number], subjects, each)) for each in whose]
        rows = _rulings(self._arrays(), matters[0], matters[-1], view, self.lapsed_us)
        rulings = self.actions.data.take(rows)
        rulings["type"][rows == NONE] = layout.NO_ACTION
        return rulings

    def standing(self, view: int) -> Ints:
        """The rows of all rulings."""
        matters = np.arange(self._matters.size)
        rows = _rulings(self._arrays(), matters, matters, view, self.lapsed_us)
        return np.asarray(rows[rows != NONE], np.int64)

    def may_name(self, id_tags: Array, ratees: Keys) -> Bools:
        """False for nearly all ratings that no action names. It spares hashing their ids."""
        unnamed, named = (
            self._by_tag.row_of(_tags(id_tags, each)) for each in (0 * ratees, ratees)
        )
        found: Bools = (unnamed != NONE) | (named != NONE)
        return found

    def keep(self, kept: Bools) -> None:
        """Drop the other actions, and every ruling: the rest must be entered again."""
        for table in (self.actions, self.matched, self._beneath):
            table.replace(table.rows[kept])
        self._matters.replace(self._matters.rows[:0])

    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.actions.data, self._matters.data, self._beneath.data


def matter_keys(actions: Array) -> Keys:
    ratees = actions["other"] * layout.ON_RATING[actions["type"]]
    return _keys(_KIND[actions["type"]], actions["subject"], ratees)


def _keys(kinds: Array, subjects: Array, ratees: Array) -> Keys:
    return pair_keys(pair_keys(subjects, ratees), kinds)


def _tags(ids: Array, ratees: Array) -> Keys:
    return pair_keys(ratees, ids.astype(np.uint32))


@kernel
def _contents(actions: Array) -> Keys:
    keys = np.empty(len(actions), np.int64)
    for at in range(len(actions)):
        each = actions[at]
        times = mix(mix(each.id, each.time_us), each.until_us)
        keys[at] = mix(mix(mix(times, each.subject), each.other), wide(each.type))
    return keys


@leaf
def _is_later(actions: Array, left: int, right: int) -> bool:
    a, b = actions[left], actions[right]
    mine = a.time_us, a.id, wide(a.type), a.other, a.until_us
    return mine > (b.time_us, b.id, wide(b.type), b.other, b.until_us)


@leaf
def _end_us(actions: Array, row: int) -> int:
    return wide(actions[row].until_us) if actions[row].until_us else _FOR_EVER


@kernel
def _enter(tables: tuple[Array, Array, Array], rows: Ints, matters: Ints, view: int) -> None:
    """Beneath each action lies the latest earlier one that outlasts it. No other can ever rule."""
    actions, table, beneath = tables
    for at in range(len(rows)):
        row, ruling = rows[at], table[matters[at]].ruling
        above, below, end_us = wide(NONE), wide(ruling[view]), _end_us(actions, rows[at])
        while below != NONE and _is_later(actions, below, row):
            above, below = below, wide(beneath[below, view])
        if above != NONE and _end_us(actions, above) >= end_us:
            continue
        while below != NONE and _end_us(actions, below) <= end_us:
            below = wide(beneath[below, view])
        beneath[row, view] = below
        if above == NONE:
            ruling[view] = row
        else:
            beneath[above, view] = row


@kernel
def _rulings(
    tables: tuple[Array, Array, Array], firsts: Ints, seconds: Ints, view: int, lapsed_us: int
) -> Ints:
    """The later of two matters' rulings, or NONE."""
    actions, table, beneath = tables
    rows = np.full(len(firsts), NONE, np.int64)
    for at in range(len(rows)):
        for matter in (firsts[at], seconds[at]):
            row = wide(NONE) if matter == NONE else wide(table[matter].ruling[view])
            while row != NONE and _end_us(actions, row) <= lapsed_us:
                row = table[matter].ruling[view] = beneath[row, view]
            if row != NONE and (rows[at] == NONE or _is_later(actions, row, rows[at])):
                rows[at] = row
    return rows
