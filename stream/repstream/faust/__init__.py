"""Records, typed topics and tables for a Faust app of your own. docs/faust.md has an example.

It imports no engine, and changes nothing in Faust.
"""

from typing import TYPE_CHECKING, Any

from repstream.faust.records import RECORDS
from repstream.faust.topics import Topics

globals().update(RECORDS)
__all__ = ["Topics"]
__all__.extend(RECORDS)

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...
