"""Groups of linked accounts. A link costs by the size of its own group."""

import numpy as np

from repstream.engine.layout import CLOSED, LIVE
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import wide
from repstream.engine.structures.tables import Table
from repstream.native.compiled import Array, Ints, kernel, leaf

# Each holds a user's row plus one, and 0 for none. A group's members form a ring through `next`.
# Its label is the member with the lowest key, so that it does not depend on arrival.
_LINK = np.dtype([("principal", np.int32), ("next", np.int32), ("label", np.int32)])


class Links:
    """Keeps `facts.groups` up to date."""

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._table = Table((_LINK, 2))  # by user and view

    def apply(self, users: Ints, principals: Ints, view: int) -> Ints:
        """Gives the users whose label has changed."""
        facts, links = self._facts, self._links(view)
        wanted = np.where(users == principals, 0, principals + 1)
        former = links["principal"][users]
        links["principal"][users] = wanted
        # A link that goes may split its group, so that one is put together anew.
        parted = self.members(users[(former != wanted) & (former != 0)], view)
        links["next"][parted], links["label"][parted] = 0, 0
        joining = np.concatenate((parted, users))
        touched = np.unique(np.concatenate((parted, _join(facts.users.data, links, joining))))
        changed: Ints = touched[links["label"][touched] != facts.groups.data[touched, view]]
        facts.groups.data[changed, view] = links["label"][changed]
        return changed

    def members(self, users: Ints, view: int) -> Ints:
        """Of these users' groups."""
        links = self._links(view)
        labels = np.unique(links["label"][users]).astype(np.int64)
        return _members(links, labels[labels != 0] - 1)

    def diverged(self, users: Ints) -> Ints:
        """Those whose label differs between the views, given the users that open links name."""
        near, groups = np.union1d(users, self.members(users, CLOSED)), self._facts.groups.data
        return np.asarray(near[groups[near, CLOSED] != groups[near, LIVE]], np.int64)

    def renumber(self, numbers: Array) -> None:
        """Users have left. None of them was in a group."""
        if self._table.size:
            self._table.replace(self._table.rows[numbers[: self._table.size] >= 0])
            for rows in (self._table.rows.view(np.int32), self._facts.groups.rows):
                rows[:] = numbers[rows - 1] + 1

    def _links(self, view: int) -> Array:
        self._table.grow_to(self._facts.users.size)
        return self._table.data[:, view]


@kernel
def _members(links: Array, leaders: Ints) -> Ints:
    members = [wide(0) for _ in range(0)]
    for leader in leaders:
        members.append(leader)
        while links[members[-1]].next - 1 != leader:
            members.append(wide(links[members[-1]].next - 1))
    return np.array(members)


@leaf
def _leader(links: Array, user: int) -> int:
    if links[user].label == 0:
        links[user].label = links[user].next = user + 1
    return wide(links[user].label - 1)


@kernel
def _join(users: Array, links: Array, joining: Ints) -> Ints:
    """Join each user's group with their principal's. Gives those whose label was set.

    Keys are hashes, so the larger group usually has the lowest one and keeps its label.
    """
    touched = [wide(0) for _ in range(0)]
    for user in joining:
        if links[user].principal == 0:
            continue
        stays, moves = _leader(links, user), _leader(links, wide(links[user].principal - 1))
        if stays == moves:
            continue
        if users[moves].key < users[stays].key:
            stays, moves = moves, stays
        touched.append(stays)
        member = moves
        while links[member].label != stays + 1:
            links[member].label = stays + 1
            touched.append(member)
            member = wide(links[member].next - 1)
        links[stays].next, links[moves].next = links[moves].next, links[stays].next
    return np.array(touched)
