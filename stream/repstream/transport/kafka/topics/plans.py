"""How the processes of a rebuild agree, through the control topic and with no leader.

The first writes a plan, and the others join it. Each reports its shards once they have caught up.
Whoever sees all shards reported in one round of the consumer group starts the new generation.
"""

import time
from dataclasses import asdict, dataclass
from itertools import count
from typing import Any, Self

from aiokafka.errors import GroupCoordinatorNotAvailableError, KafkaError, for_code

from repstream.errors import UsageError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics import control, generations
from repstream.transport.kafka.topics.generations import Generation

_PLAN, _READY, _DONE = "plan", "ready", "done"


@dataclass(frozen=True)
class Plan:
    generation: Generation
    processes: int
    by_event_time: bool


@dataclass(frozen=True)
class ControlLog:
    """One reading of the control topic."""

    records: list[tuple[str, dict[str, Any]]]

    @classmethod
    async def read(cls, cluster: Cluster) -> Self:
        return cls(await control.read(cluster))

    @property
    def current(self) -> Generation | None:
        return generations.newest(self.records)

    def plans(self, number: int) -> list[Plan]:
        """Of two that name the same topics, the first counts."""
        found: dict[str, Plan] = {}
        for fields in self._of_kind(_PLAN):
            generation = generations.parse(fields["generation"])
            plan = Plan(generation, fields["processes"], fields["by_event_time"])
            if plan.generation.number == number:
                found.setdefault(plan.generation.token, plan)
        return list(found.values())

    def is_ready(self, generation: Generation) -> bool:
        rounds: dict[int, set[int]] = {}
        for fields in self._of_kind(_READY):
            if fields["group"] == generation.group:
                rounds.setdefault(fields["round"], set()).update(fields["shards"])
        return any(len(shards) == generation.shards for shards in rounds.values())

    def is_done(self, generation: Generation) -> bool:
        return any(fields["group"] == generation.group for fields in self._of_kind(_DONE))

    def _of_kind(self, wanted: str) -> list[dict[str, Any]]:
        return [fields for kind, fields in self.records if kind == wanted]


async def next_generation(cluster: Cluster, log: ControlLog) -> Generation:
    """Under the first name that no plan has taken, which `repstream topics` can so foretell."""
    for serial in count(1):
        new = generations.next_generation(cluster.settings, log.current, f"{serial:08x}")
        taken = any(plan.generation.token == new.token for plan in log.plans(new.number))
        if not taken and not await generations.ever_written(cluster, new.state_topics):
            break
    return new


async def agree(cluster: Cluster, log: ControlLog, ours: Plan) -> Plan | None:
    """The plan to work on: one that waits for processes, or else ours. None if ours came late."""
    if joined := await _joinable(cluster, log, ours):
        return joined
    await control.append(cluster.settings, _PLAN, asdict(ours))
    log = await ControlLog.read(cluster)
    counted = ours in log.plans(ours.generation.number)
    return await _joinable(cluster, log, ours) or (ours if counted else None)


async def report_ready(
    settings: Settings, generation: Generation, round_number: int, shards: list[int]
) -> None:
    fields = {"group": generation.group, "round": round_number, "shards": shards}
    await control.append(settings, _READY, fields)


async def report_done(settings: Settings, generation: Generation) -> None:
    await control.append(settings, _DONE, {"group": generation.group})


async def _joinable(cluster: Cluster, log: ControlLog, ours: Plan) -> Plan | None:
    settings = cluster.settings
    for plan in log.plans(ours.generation.number) if ours.processes > 1 else ():
        theirs = plan.generation
        alike = (
            (plan.processes, plan.by_event_time) == (ours.processes, ours.by_event_time)
            and not theirs.differences(settings)
            and theirs.has_secret(settings.secret)
        )
        if await has_members(cluster, theirs.group):
            if alike:
                return plan
            raise UsageError(
                "a rebuild with other settings or flags is running; give every process the same, "
                "or stop that one"
            )
        # Its first process may still be starting. One that was interrupted is not taken up.
        young = time.time_ns() // 1000 - theirs.epoch * 1000 < settings.stall_timeout_us
        if alike and young and not await generations.ever_written(cluster, theirs.state_topics):
            return plan
    return None


async def has_members(cluster: Cluster, group: str) -> bool:
    async def members(admin: Any) -> bool:
        try:
            (response,) = await admin.describe_consumer_groups([group])
        except GroupCoordinatorNotAvailableError:  # no group has been used on this cluster yet
            return False
        code, _, _, _, _, found, *_ = response.groups[0]
        if code:
            error: KafkaError = for_code(code)(f"cannot look at the group {group}")
            if not error.retriable:
                raise error
        return bool(found)

    return bool(await cluster.ask(members))
