"""Joins the standings that many shards have for one, or each tick costs a message for each pair."""

from collections.abc import Iterable, Iterator

import numpy as np

from repstream.engine import layout
from repstream.engine.routing.messages import ROWS_PER_MESSAGE, Answer, Standings


def merged(answers: Iterable[Answer]) -> Iterator[Answer]:
    """Fewer messages that tell one shard the same. An answer's last part stays after the rest."""
    last_parts: dict[int, list[Standings]] = {}
    for answer in answers:
        if isinstance(answer, Standings) and answer.complete and answer.tick is not None:
            last_parts.setdefault(answer.tick, []).append(answer)
        else:
            yield answer
    for parts in last_parts.values():
        start = rows = 0
        for at, part in enumerate(parts):
            if (rows := rows + len(part.rows)) > ROWS_PER_MESSAGE:
                yield _joined(parts[start:at])
                start, rows = at, len(part.rows)
        yield _joined(parts[start:])


def _joined(parts: list[Standings]) -> Standings:
    first = parts[0]
    if len(parts) == 1:
        return first
    rows = np.frombuffer(b"".join([each.rows.tobytes() for each in parts]), layout.STANDING)
    purses = first.purses
    if any(len(each.purses) for each in parts):
        purses = np.concatenate(
            [each.purses if len(each.purses) else np.zeros(len(each.rows)) for each in parts]
        )
    others = np.array([each.sender for each in parts[1:]], np.int32)
    return Standings(first.sender, first.tick, True, None, rows, purses, others)
