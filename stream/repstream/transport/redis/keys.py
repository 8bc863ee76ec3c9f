"""The names of the keys and channels in Redis."""

from collections.abc import Iterable


class RedisKeys:
    """Every key under one prefix."""

    def __init__(self, prefix: str) -> None:
        self.public = f"{prefix}:public:seller:"  # followed by the seller's id
        self.ranking = f"{prefix}:public:ranking"
        self.summary = f"{prefix}:public:summary:"
        self.item = f"{prefix}:public:item:"  # followed by the item's id
        self.hidden = f"{prefix}:hidden:seller:"
        self.any_key = f"{prefix}:*"  # a pattern
        self.sellers = f"{prefix}:hidden:sellers"  # a set of every id that has keys
        self.items = f"{prefix}:hidden:items"  # the same for items
        self.sorted_sets = f"{prefix}:hidden:sorted"  # a set of the domains' sorted sets
        self.system = f"{prefix}:hidden:system"  # which generation writes here
        self.questions = f"{prefix}:hidden:questions"  # a channel; answers go to channels under it
        self.standings = f"{self.questions}:standings"  # there, so that the same ACLs serve
        self._best = f"{prefix}:public:best:"
        self._marks = f"{prefix}:hidden:marks:"
        self._shard = f"{prefix}:hidden:shard:"

    def best(self, of: str, domain: str | None = None) -> str:
        """The sorted set of "sellers" or "items" by `sort_key`, in the market or in one domain."""
        return f"{self._best}{of}:{domain}" if domain else f"{self._best}{of}"

    def of_domains(self, sorted_sets: Iterable[str]) -> list[str]:
        starts = self.best("sellers") + ":", self.best("items") + ":"
        return [key for key in sorted_sets if key.startswith(starts)]

    def shard(self, number: int) -> str:
        """A shard's status, which also fences out stale writers."""
        return f"{self._shard}{number}"

    def marks(self, tag: int) -> str:
        """On a cluster: starts the keys that show who wrote last to the node of this hash tag."""
        return f"{self._marks}{{{tag}}}"
