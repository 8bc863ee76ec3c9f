"""What a sending process is given, and what it reports."""

import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from aiokafka import TopicPartition
from numpy.typing import NDArray

Seconds = NDArray[np.float64]  # since the start of the run


class Share(NamedTuple):
    """One partition's events in a piece."""

    places: NDArray[np.int64]
    values: list[bytes]


class Piece(NamedTuple):
    """A stretch of the log. Every process has all of its places, and only its own shares."""

    due_s: Seconds
    watermark_us: NDArray[np.int64]  # what may be promised once each place has been sent
    shares: dict[TopicPartition, Share]


class Delivery(NamedTuple):
    """Events that the broker has confirmed, at consecutive offsets."""

    partition: TopicPartition
    offset: int
    planned_s: Seconds
    confirmed_s: float


# The file lives for one run, in a folder that only this user can open.
def write_piece(file: IO[bytes], piece: Piece) -> None:
    pickle.dump(piece, file, pickle.HIGHEST_PROTOCOL)


def read_pieces(path: Path) -> Iterator[Piece]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
