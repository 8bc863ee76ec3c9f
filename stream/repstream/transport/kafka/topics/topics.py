"""The topics: their names, the settings that they should have, and making sure that they exist."""

from repstream.events.types import INPUT_TOPICS
from repstream.settings import Settings
from repstream.transport.kafka.cluster.administration import Wanted, create
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import FaultError

SCORES, REJECTED, ALERTS, CONTROL = "scores", "rejected", "alerts", "control"
DECISIONS = "decisions"
SUMMARIES, ITEMS, HIDDEN = CHANGES = "summaries", "items", "hidden"

_HOUR_MS = 3_600_000
FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
# What was erased leaves the disk only when its segment is closed and then cleaned.
_CLEANED_DAILY = {"segment.ms": str(24 * _HOUR_MS), "max.compaction.lag.ms": str(24 * _HOUR_MS)}
_INPUT = {**FOR_EVER, "cleanup.policy": "delete", "message.timestamp.type": "LogAppendTime"}
_CONTROL = {**FOR_EVER, "cleanup.policy": "delete"}
_SCORES = {**_CLEANED_DAILY, "cleanup.policy": "compact"}
_NOTICES = {
    **_CLEANED_DAILY,
    "cleanup.policy": "compact,delete",
    "retention.ms": str(720 * _HOUR_MS),
}
_KAFKA_DEFAULT_MESSAGE_BYTES = "1048588"  # named, since a broker's own default may be lower
_STATE = {
    **FOR_EVER,
    "segment.ms": str(_HOUR_MS),
    "max.message.bytes": _KAFKA_DEFAULT_MESSAGE_BYTES,
}
JOURNAL = Wanted(1, {**_STATE, "cleanup.policy": "delete"})  # a bridge's


def topic(settings: Settings, name: str) -> str:
    return f"{settings.prefix}.{name}"


def inputs(settings: Settings) -> list[str]:
    return [topic(settings, name) for name in INPUT_TOPICS]


def changes(settings: Settings) -> list[str]:
    """The topics of changes that are turned on, without the prefix."""
    are_on = settings.summary != "off", settings.items, settings.hidden_topic
    return [name for name, is_on in zip(CHANGES, are_on, strict=True) if is_on]


def wanted(settings: Settings, scores_width: int = 0) -> dict[str, Wanted]:
    """The topics that outlast every rebuild."""
    keyed = Wanted(max(settings.partitions, scores_width), _SCORES)
    return {
        **dict.fromkeys(inputs(settings), Wanted(settings.partitions, _INPUT)),
        topic(settings, SCORES): Wanted(settings.partitions, _SCORES),
        topic(settings, REJECTED): Wanted(1, _NOTICES),
        topic(settings, ALERTS): Wanted(1, _NOTICES),
        topic(settings, CONTROL): Wanted(1, _CONTROL),
        topic(settings, DECISIONS): Wanted(1, _SCORES),
        **{topic(settings, name): keyed for name in changes(settings)},
    }


def wanted_for_state(routed: str, changelog: str, shards: int) -> dict[str, Wanted]:
    return {
        routed: Wanted(shards, {**_STATE, "cleanup.policy": "delete"}),
        changelog: Wanted(shards, {**_STATE, "cleanup.policy": "compact,delete"}),
    }


async def prepare_for_bridge(cluster: Cluster, journal: str) -> None:
    """Raises FaultError if a topic that it writes to was deleted."""
    settings = cluster.settings
    await all_for_publishers(cluster, [*inputs(settings), topic(settings, REJECTED)])
    await create(cluster, {journal: JOURNAL})


async def all_for_publishers(cluster: Cluster, names: list[str]) -> dict[str, int]:
    widths = await for_publishers(cluster, names)
    if missing := {*names}.difference(widths):
        raise gone(min(missing))
    return widths


async def for_publishers(cluster: Cluster, names: list[str]) -> dict[str, int]:
    """The widths of those that this user can see.

    They are created only where no worker has ever run, so that a deleted one stays deleted.
    """
    seen, every = await cluster.topics(), wanted(cluster.settings)
    if topic(cluster.settings, CONTROL) not in seen and not seen.issuperset(names):
        try:
            return await create(cluster, {name: every[name] for name in names})
        except FaultError:  # a user who may write to only some of them
            if seen.isdisjoint(names):
                raise
    return await cluster.widths(present) if (present := seen.intersection(names)) else {}


def gone(name: str) -> FaultError:
    return FaultError(
        f"the topic {name} was deleted, or this Kafka user may not see it",
        "`repstream status` says what to do, and deploy/acls/kafka.sh grants access",
    )


async def ensure_inputs(settings: Settings) -> None:
    async with Cluster(settings) as cluster:
        await create_inputs(cluster)


async def create_inputs(cluster: Cluster) -> dict[str, int]:
    """Gives the number of partitions of each."""
    every = wanted(cluster.settings)
    return await create(cluster, {name: every[name] for name in inputs(cluster.settings)})
