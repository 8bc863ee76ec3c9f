"""Ratings as they came, kept compressed for as long as they can still be rejected."""

import numpy as np

from repstream.engine.structures.tables import Table
from repstream.engine.structures.texts import bounds_of, compress, decompress, pick
from repstream.native.compiled import Array, Bools, Ints

ENTRY = np.dtype([("row", np.int32), ("blob", np.int32), ("at", np.uint32), ("size", np.uint32)])


class Originals:
    """The text of open and waiting ratings, by row, for the rejected topic to quote."""

    def __init__(self) -> None:
        self.entries = Table(ENTRY)  # sorted by row, and so by blob
        self.blobs: list[bytes] = []
        self._last_read = b"", b""  # waits end in the order of the rows, a few in each tick

    def add(self, blob: bytes, sizes: Array, rows: Ints, keep: Bools) -> None:
        """Store those of a batch's originals that got new rows."""
        if not keep.any():
            return
        if not keep.all():
            blob = compress(pick(decompress(blob), bounds_of(sizes)[:-1][keep], sizes[keep]))
        entries = np.empty(np.count_nonzero(keep), ENTRY)
        entries["row"], entries["blob"], entries["size"] = rows[keep], len(self.blobs), sizes[keep]
        entries["at"] = bounds_of(entries["size"])[:-1]
        self.entries.extend(entries)
        self.blobs.append(blob)

    def get(self, rows: Array) -> dict[int, tuple[bytes, bytes]]:
        """Each event with the key of its record. JSON holds no zero byte, so one parts them."""
        found = {}
        for blob, entries in self._by_blob(rows):
            if self._last_read[0] is not self.blobs[blob]:
                self._last_read = self.blobs[blob], decompress(self.blobs[blob]).tobytes()
            data = self._last_read[1]
            for row, _, at, size in entries[entries["size"] > 0].tolist():
                found[row] = data[at : at + size].partition(b"\0")[::2]
        return found

    def erase(self, rows: Array) -> None:
        for blob, entries in self._by_blob(rows):
            data = decompress(self.blobs[blob]).copy()
            for _, _, at, size in entries.tolist():
                data[at : at + size] = 0
            self.blobs[blob], self._last_read = compress(data), (b"", b"")
        self.entries.data["size"][self._places(rows)] = 0

    def keep_only(self, needed: Bools) -> None:
        """Drop each blob with no needed entry. `needed` has a flag for every entry."""
        entries = self.entries.rows
        kept = np.zeros(len(self.blobs), np.bool_)
        kept[entries["blob"][needed]] = True
        remaining = entries[kept[entries["blob"]]]
        remaining["blob"] = (np.cumsum(kept) - 1)[remaining["blob"]]
        self.blobs = [self.blobs[blob] for blob in np.flatnonzero(kept).tolist()]
        self.entries.shrink_to(remaining)
        self._last_read = b"", b""

    def renumber(self, numbers: Array) -> None:
        """Those whose rows have left, and so have a negative number, are wiped."""
        rows = self.entries.rows["row"]
        self.erase(rows[numbers[rows] < 0])
        rows[:] = numbers[rows]
        self.entries.shrink_to(self.entries.rows.take((rows >= 0).nonzero()[0]))

    def _places(self, rows: Array) -> Ints:
        held = self.entries.rows["row"]
        if not len(rows) or not len(held):
            return np.empty(0, np.int64)
        wanted = np.sort(rows).astype(np.int32)
        places = np.minimum(np.searchsorted(held, wanted), len(held) - 1)
        return np.asarray(places[held[places] == wanted], np.int64)

    def _by_blob(self, rows: Array) -> list[tuple[int, Array]]:
        entries = self.entries.data.take(self._places(rows))
        if not len(entries):
            return []
        blobs, starts = np.unique(entries["blob"], return_index=True)
        return list(zip(blobs.tolist(), np.split(entries, starts[1:]), strict=True))
