"""Many records' bytes in one buffer, so that nothing need be done for each in Python."""

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np

from repstream.native.compiled import Bytes, Ints


class Packed(Sequence[bytes]):
    """Value `i` is `sizes[i]` bytes of `buffer` from `starts[i]`. Other bytes may lie between."""

    def __init__(self, buffer: bytes, starts: Ints, sizes: Ints) -> None:
        self.buffer, self.starts, self.sizes = buffer, starts, sizes

    @classmethod
    def of(cls, values: Sequence[bytes]) -> "Packed":
        if isinstance(values, Packed):
            return values
        sizes = np.fromiter(map(len, values), np.int64, len(values))
        return cls(b"".join(values), np.cumsum(sizes) - sizes, sizes)

    @property
    def data(self) -> Bytes:
        return np.frombuffer(self.buffer, np.uint8)

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, at: int) -> bytes: ...

    @overload
    def __getitem__(self, at: slice) -> "Packed": ...

    def __getitem__(self, at: int | slice) -> "bytes | Packed":
        if isinstance(at, slice):
            return Packed(self.buffer, self.starts[at], self.sizes[at])
        return self.buffer[self.starts[at] : self.starts[at] + self.sizes[at]]

    def take(self, places: Ints) -> "Packed":
        return Packed(self.buffer, self.starts[places], self.sizes[places])

    def views(self) -> Iterator[memoryview]:
        """The values, not copied. Each keeps the whole buffer in memory."""
        return map(memoryview(self.buffer).__getitem__, self._slices())

    def __iter__(self) -> Iterator[bytes]:
        return map(self.buffer.__getitem__, self._slices())

    def _slices(self) -> Iterator[slice]:
        return map(slice, self.starts.tolist(), (self.starts + self.sizes).tolist())
