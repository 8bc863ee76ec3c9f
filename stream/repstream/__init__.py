"""repstream keeps sellers' reputations: ratings go into Kafka, and scores come out of Redis."""

from typing import TYPE_CHECKING

__all__ = ["Result", "score"]

if TYPE_CHECKING:
    from repstream.notebook import Result, score
else:

    def __getattr__(name: str) -> object:
        """Loads the engine on first use, so that importing any part of the package stays quick."""
        if name not in __all__:
            raise AttributeError(f"module 'repstream' has no attribute {name!r}")
        from repstream import notebook

        return getattr(notebook, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
