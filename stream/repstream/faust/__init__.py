"""A Faust app of your own gets Records, typed topics and tables here. See docs/faust.md.

This package imports no engine, and changes nothing in Faust.
"""

from typing import TYPE_CHECKING, Any

from repstream.faust.records import RECORDS
from repstream.faust.topics import Topics

globals().update(RECORDS)
__all__ = ["Topics"]
__all__.extend(RECORDS)

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...
