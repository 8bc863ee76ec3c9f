"""`repstream.score`: what `replay` does, as a call that takes and gives tables.

It may import `insight` and what lies below it.
"""

from repstream.notebook.result import Result
from repstream.notebook.scoring import score

__all__ = ["Result", "score"]
