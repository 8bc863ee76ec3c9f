"""How far the reading of some files has come. A table is read twice before it gives an event."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from repstream.files.base.grid import Grid, Row
from repstream.files.base.options import Report

_CHECKING_PASSES = 2
_ROWS_PER_REPORT = 5000


class ReadingProgress:
    """Checking a table counts for as much as giving its events."""

    def __init__(self, files: int, report: Report | None) -> None:
        self._files, self._report = files, report
        self._checked = 0.0  # in tables
        self._giving = False

    def watched(self, grid: Grid, share_read: Callable[[], float]) -> Grid:
        """The same grid, telling of the passes that check it."""
        passes, counted = 0, 0.0

        def rows() -> Iterator[Row]:
            nonlocal passes, counted
            rest = grid.rows()
            for first in rest:
                yield first
                yield from islice(rest, _ROWS_PER_REPORT)
                share = min((passes + share_read()) / _CHECKING_PASSES, 1)
                if self._report and share > counted and not self._giving:
                    self._checked, counted = self._checked + share - counted, share
                    self._report(self._checked, 2 * self._files)
            passes += 1

        return replace(grid, rows=rows)

    def gave(self, files: float) -> None:
        """The events of so many files have been given."""
        self._giving = True
        if self._report:
            self._report(self._checked + files, self._checked + self._files)
