"""Reads what people export, and hands it on as events. Only the decoder judges events.

It may import `config` and what lies below it.
"""

from repstream.files.extra import extra_cells
from repstream.files.options import ReadOptions
from repstream.files.reader import read_records
from repstream.files.sorting import REJECTED_TIME, SortedChunk, sorted_records

__all__ = [
    "REJECTED_TIME",
    "ReadOptions",
    "SortedChunk",
    "extra_cells",
    "read_records",
    "sorted_records",
]
