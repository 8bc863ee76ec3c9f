"""Takes erased users out of the moderators' decisions.

Every shard knows every erasure, for good, so the worker of the first shard does this for all, and
does it again whenever it takes that shard.
"""

import asyncio
import logging
import time

import numpy as np

from repstream.engine.shard import Shard
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import decisions, topics

_AGAIN_S = 10.0
_REST_PER_WORK = 4

_log = logging.getLogger(__name__)


class DecisionEraser:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._stored = settings, decisions.Decisions()
        self._done = 0  # how many erasures have reached the topic. They are only ever added
        self._task: asyncio.Task[None] | None = None
        self._rest_until = 0.0

    def is_pending(self, shard: Shard) -> bool:
        return shard.number == 0 and len(shard.erasures.table) > self._done

    def step(self, shard: Shard) -> None:
        """It works in a task of its own, so that no score waits for it."""
        if self._task and self._task.done():
            task, self._task = self._task, None
            task.result()
        if not self._task and time.monotonic() >= self._rest_until and self.is_pending(shard):
            self._task = asyncio.create_task(self._erase(shard))

    async def _erase(self, shard: Shard) -> None:
        began, erasures = time.monotonic(), len(shard.erasures.table)
        try:
            async with Cluster(self._settings) as cluster:
                await self._stored.refresh(cluster)
            if changes := self._stored.changes(_erased(shard, self._stored.names())):
                # A refusal would spoil the worker's own producer for every other topic.
                async with ConfirmingProducer(self._settings) as producer:
                    await decisions.write(
                        producer, topics.topic(self._settings, topics.DECISIONS), changes
                    )
        except RepstreamError as error:
            _log.warning("an erasure has not reached the decisions topic: %s", error)
            self._rest_until = time.monotonic() + _AGAIN_S
            return
        self._done = erasures
        self._rest_until = began + min(_AGAIN_S, _REST_PER_WORK * (time.monotonic() - began))


def _erased(shard: Shard, names: list[str]) -> dict[str, int]:
    """Those of these names that were erased, and when last."""
    table, users = shard.erasures.table, shard.facts.find_users(shard.secret.keys_of(names))
    return {
        names[at]: int(table["time_us"][table["user"] == users[at]].max())
        for at in np.flatnonzero(np.isin(users, table["user"])).tolist()
    }
