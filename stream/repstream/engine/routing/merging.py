"""Joins the answers that many shards have for one, or each tick costs a message for each pair."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from repstream.engine.routing.messages import (
    ROWS_PER_MESSAGE,
    Answer,
    ItemSums,
    Standings,
    TickAnswer,
)
from repstream.native.compiled import Array


def merged(answers: Iterable[Answer]) -> Iterator[Answer]:
    """Fewer messages that tell one shard the same. An answer's last part stays after the rest."""
    last_parts: defaultdict[tuple[type, int], list[TickAnswer]] = defaultdict(list)
    for answer in answers:
        if not isinstance(answer, ItemSums) and answer.complete and answer.tick is not None:
            last_parts[type(answer), answer.tick].append(answer)
        else:
            yield answer
    for parts in last_parts.values():
        start = rows = 0
        for at, part in enumerate(parts):
            if (rows := rows + len(part.rows)) > ROWS_PER_MESSAGE:
                yield _joined(parts[start:at])
                start, rows = at, len(part.rows)
        yield _joined(parts[start:])


def _joined(parts: list[Any]) -> Answer:
    """They are of one kind and one tick."""
    first: TickAnswer = parts[0]
    if len(parts) == 1:
        return first
    whole: TickAnswer = type(parts[0])(first.sender, first.tick, True)
    whole.rows = _end_to_end([each.rows for each in parts])
    whole.others = np.array([each.sender for each in parts[1:]], np.int32)
    if isinstance(whole, Standings) and any(len(each.purses) for each in parts):
        whole.purses = _end_to_end(
            [each.purses if len(each.purses) else np.zeros(len(each.rows)) for each in parts]
        )
    return whole


def _end_to_end(columns: list[Array]) -> Array:
    return np.frombuffer(b"".join([each.tobytes() for each in columns]), columns[0].dtype)
