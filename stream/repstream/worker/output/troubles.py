"""What fails in Redis at present. Each piece of work stays listed until it succeeds itself."""

import logging
import time
from collections.abc import Awaitable, Callable, Collection
from typing import NamedTuple

import redis

from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.redis.connections import ERRORS, talking_to_redis
from repstream.worker import metrics

WRITE = "scores do not reach Redis"
AUDIT = "keys cannot be checked"
SWEEP = "erased sellers cannot be looked for"
SEARCH = "stray keys cannot be looked for"
_RETRY_S = 1.0

_log = logging.getLogger(__name__)


class _Trouble(NamedTuple):
    cause: str
    refused: bool  # else Redis did not answer
    retry_at: float


class Troubles:
    """A piece of work is one of the names above, for one shard."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._open: dict[tuple[int, str], _Trouble] = {}

    def __contains__(self, work: tuple[int, str]) -> bool:
        return work in self._open

    def of(self, shard: int) -> list[str]:
        return [
            f"shard {shard}'s {kind}: {trouble.cause}"
            for (number, kind), trouble in self._open.items()
            if number == shard
        ]

    def was_refused(self, shard: int, kind: str) -> bool:
        return self._open[shard, kind].refused

    def must_wait(self, shard: int, kind: str) -> bool:
        trouble = self._open.get((shard, kind))
        return trouble is not None and time.monotonic() < trouble.retry_at

    async def attempt(
        self, shards: Collection[int], kind: str, work: Callable[[], Awaitable[None]]
    ) -> bool:
        """False if Redis failed it."""
        try:
            with talking_to_redis(self._settings):
                await work()
        except RepstreamError as error:
            if not isinstance(error.__context__, ERRORS):
                raise
            metrics.REDIS_ERRORS.inc()
            if all(str(error) != each.cause for each in self._open.values()):
                _log.warning("%s; scores are kept, and written when it is back", error)
            refused = isinstance(error.__context__, redis.ResponseError)
            for shard in shards:
                self._open[shard, kind] = _Trouble(str(error), refused, time.monotonic() + _RETRY_S)
            return False
        for shard in shards:
            self._clear(shard, kind)
        return True

    def keep_only(self, shards: Collection[int]) -> None:
        self._open = {work: each for work, each in self._open.items() if work[0] in shards}

    def _clear(self, shard: int, kind: str) -> None:
        if self._open.pop((shard, kind), None) and not self._open:
            _log.info("Redis takes writes again")
