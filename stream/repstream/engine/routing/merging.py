"""Joins the answers that many shards have for one, or each tick costs a message for each pair."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from repstream.engine.routing.messages import ROWS_PER_MESSAGE, Answer, Standings, TickAnswer
from repstream.engine.structures.index import by_group
from repstream.engine.structures.tables import joined
from repstream.native.compiled import Bools, Ints


@dataclass(slots=True)
class Answers:
    """What one shard tells all the others of one tick, before it is cut into messages."""

    whole: TickAnswer  # its rows are in order of receiver
    bounds: Ints
    receivers: Bools  # a tick waits for an answer even if it has no rows

    def take(self, shard: int) -> TickAnswer | None:
        """The part of one receiver, who then gets no message."""
        if not self.receivers[shard]:
            return None
        self.receivers[shard] = False
        return _part(self.whole, *self.bounds[shard : shard + 2].tolist())


Outgoing = Answers | tuple[int, Answer]


def addressed(outgoing: Iterable[Outgoing]) -> Iterator[tuple[int, Answer]]:
    """The messages that say all this, each with its receiver."""
    alike: defaultdict[tuple[type, int], list[Answers]] = defaultdict(list)
    for each in outgoing:
        if not isinstance(each, Answers):
            yield each
        elif each.whole.tick is None:  # a preview has its sender's offsets
            yield from _messages([each])
        else:
            alike[type(each.whole), each.whole.tick].append(each)
    for answers in alike.values():
        yield from _messages(answers)


def _messages(answers: list[Answers]) -> Iterator[tuple[int, Answer]]:
    """They are of one kind and one tick. Only a receiver's last message is complete."""
    told = np.array([each.receivers for each in answers])
    senders = np.array([each.whole.sender for each in answers], np.int32)
    whole, bounds = (answers[0].whole, answers[0].bounds) if len(told) == 1 else _regrouped(answers)
    ends = bounds.tolist()
    for shard in np.flatnonzero(told.any(axis=0)).tolist():
        theirs, first, last = senders[told[:, shard]], ends[shard], ends[shard + 1]
        for start, end in pairwise([*range(first, max(last, first + 1), ROWS_PER_MESSAGE), last]):
            message = _part(whole, start, end)
            message.sender, message.complete = int(theirs[0]), end == last
            if message.complete:
                message.others = theirs[1:]
            yield shard, message


def _regrouped(answers: list[Answers]) -> tuple[TickAnswer, Ints]:
    """All their rows in order of receiver, and the bounds."""
    first, shards = answers[0].whole, len(answers[0].receivers)
    receivers = np.where([each.receivers for each in answers], np.arange(shards), shards)
    ends = np.array([each.bounds for each in answers])
    sizes: Ints = ends[:, 1:] - ends[:, :-1]
    places, bounds = by_group(receivers.ravel().repeat(sizes.ravel()), shards + 1)
    whole = _part(first, 0, 0)
    whole.rows = joined([each.whole.rows for each in answers], first.rows.dtype).take(places)
    standings = [each.whole for each in answers if isinstance(each.whole, Standings)]
    if isinstance(whole, Standings) and any(len(each.purses) for each in standings):
        whole.purses = np.concatenate([each.purse_of_each() for each in standings])[places]
    return whole, bounds


def _part(whole: TickAnswer, start: int, end: int) -> TickAnswer:
    rows = whole.rows[start:end]
    if isinstance(whole, Standings):
        purses = whole.purses[start:end]
        return Standings(whole.sender, whole.tick, True, whole.read_to, rows, purses)
    return type(whole)(whole.sender, whole.tick, True, rows)
