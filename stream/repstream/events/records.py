"""Events as they arrive: undecoded JSON, and where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from repstream.events.packed import Packed
from repstream.native.compiled import Ints


@dataclass(frozen=True)
class Source:
    """A file, or one partition of an input topic."""

    name: str  # the path, or the topic's full name
    partition: int | None = None  # None for a file

    @property
    def input_topic(self) -> str | None:
        """Which of INPUT_TOPICS this is. None for a file, which may hold every type."""
        return None if self.partition is None else self.name.rpartition(".")[2]

    def locate(self, position: int) -> dict[str, Any]:
        if self.partition is None:
            # A path need not be UTF-8, but JSON must.
            path = self.name.encode(errors="surrogateescape").decode(errors="backslashreplace")
            return {"file": path, "line": position}
        return {"topic": self.name, "partition": self.partition, "offset": position}


@dataclass(frozen=True)
class Records:
    """A run of events from one source, in the source's order."""

    source: Source
    values: Sequence[bytes]  # one JSON object each, if all is well
    positions: Sequence[int]  # offsets, or line numbers (a table's row gives two events)
    appended_us: Sequence[int] | None = None  # the broker's clock; None for a plain file
    on_time_before: int = 0  # an offset, before which a rebuild has let no event be late
    keys: Packed | None = None  # of Kafka records, in the buffer of the values

    @property
    def position_array(self) -> Ints:
        at = self.positions
        if isinstance(at, range):  # NumPy would take its numbers one by one
            return np.arange(at.start, at.stop, at.step, dtype=np.int64)
        return np.asarray(at, np.int64)

    def only(self, places: Ints) -> "Records":
        """Nothing is copied, so they keep all the others in memory."""
        times = self.appended_us
        return Records(
            self.source,
            Packed.of(self.values).take(places),
            self.position_array[places].tolist(),
            None if times is None else np.asarray(times, np.int64)[places].tolist(),
            self.on_time_before,
            self.keys and self.keys.take(places),
        )
