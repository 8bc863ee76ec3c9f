"""`repstream.score` does what `replay` does, as a call that takes and gives tables."""

from repstream.notebook.result import Result
from repstream.notebook.scoring import score

__all__ = ["Result", "score"]
