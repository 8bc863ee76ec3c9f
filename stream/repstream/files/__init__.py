"""The reader turns what people export into events. Only the decoder judges those."""

from repstream.files.base.options import ReadOptions
from repstream.files.base.tally import RowCounts, RowTally
from repstream.files.reader import read_records
from repstream.files.rows.writing import extra_cells
from repstream.files.sorting import REJECTED_TIME, SortedChunk, sorted_records

__all__ = [
    "REJECTED_TIME",
    "ReadOptions",
    "RowCounts",
    "RowTally",
    "SortedChunk",
    "extra_cells",
    "read_records",
    "sorted_records",
]
