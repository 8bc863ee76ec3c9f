"""Notices when a topic is deleted or made anew under a running worker."""

import contextlib
import logging
from collections import Counter

from repstream.errors import RepstreamError
from repstream.transport.kafka import checks
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import refuse
from repstream.transport.kafka.topics import control, generations, topics
from repstream.transport.kafka.topics.generations import Generation

_LOOKS_TO_BE_GONE = 3  # a broker that has just started may not know every topic yet

_log = logging.getLogger(__name__)


class TopicWatch:
    """Also writes the generation's record again, should the control topic lose it."""

    def __init__(self, cluster: Cluster, generation: Generation) -> None:
        self._cluster, self._generation = cluster, generation
        self._names = [*topics.wanted(cluster.settings), *generation.state_topics]
        self._ids = dict(generation.topic_ids)
        self._missed: Counter[str] = Counter()
        self._control_start = 0

    async def look(self, *, is_current: bool) -> None:
        """Raises RepstreamError if the worker must stop. A rebuild's generation is not current."""
        changed, faults = None, []
        with contextlib.suppress(RepstreamError):  # the lag monitor reports an outage
            if name := await self._changed():
                newest = await generations.current(self._cluster)
                if not newest or newest.number <= self._generation.number:  # else it was rebuilt
                    faults = await checks.lost_topics(self._cluster, self._generation)
                    changed = name
            elif is_current:
                await self._keep_record()
        refuse(faults)
        if changed:
            raise RepstreamError(f"{changed} was deleted; start this worker again")

    async def _changed(self) -> str | None:
        found = await self._cluster.describe(self._names)
        self._missed = Counter({n: self._missed[n] + 1 for n in self._names if n not in found})
        gone = (name for name, looks in self._missed.items() if looks >= _LOOKS_TO_BE_GONE)
        anew = (n for n, each in found.items() if self._ids.setdefault(n, each.id) != each.id)
        return next(gone, None) or next(anew, None)

    async def _keep_record(self) -> None:
        cluster, place = self._cluster, control.partition(self._cluster.settings)
        if self._missed or (start := (await cluster.beginnings([place]))[place]) == (
            self._control_start
        ):
            return
        if await generations.current(cluster) is None:
            _log.error("%s lost its records, so they are written again; keep it for ever", place[0])
            await generations.propose(cluster, self._generation)
        self._control_start = start
