"""The topics: their names, how they are created, and what existing ones must be like."""

import asyncio
import logging
from collections.abc import Mapping
from typing import NamedTuple

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code

from repstream.errors import RepstreamError, UsageError
from repstream.events.records import INPUT_TOPICS
from repstream.settings import Settings
from repstream.transport.kafka.connections import MAX_RECORD_BYTES, Cluster, talking_to

SCORES, REJECTED, ALERTS, CONTROL = "scores", "rejected", "alerts", "control"

_HOUR_MS = 3_600_000
_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
# What was erased leaves the disk only when its segment is closed and then cleaned.
_CLEANED_DAILY = {"segment.ms": str(24 * _HOUR_MS), "max.compaction.lag.ms": str(24 * _HOUR_MS)}
_INPUT = {**_FOR_EVER, "cleanup.policy": "delete", "message.timestamp.type": "LogAppendTime"}
_NOTICES = {
    **_CLEANED_DAILY,
    "cleanup.policy": "compact,delete",
    "retention.ms": str(720 * _HOUR_MS),
}
_INTERNAL = {**_FOR_EVER, "segment.ms": str(_HOUR_MS), "max.message.bytes": str(MAX_RECORD_BYTES)}

_log = logging.getLogger(__name__)


class _Wanted(NamedTuple):
    partitions: int
    config: Mapping[str, str]


def topic(settings: Settings, name: str) -> str:
    return f"{settings.prefix}.{name}"


def inputs(settings: Settings) -> list[str]:
    return [topic(settings, name) for name in INPUT_TOPICS]


async def ensure_inputs(settings: Settings) -> None:
    async with Cluster(settings) as cluster:
        await create_inputs(cluster)


async def create_inputs(cluster: Cluster) -> dict[str, int]:
    """Gives the number of partitions of each."""
    wanted = _Wanted(cluster.settings.partitions, _INPUT)
    return await _create(cluster, dict.fromkeys(inputs(cluster.settings), wanted))


async def create_control(cluster: Cluster) -> None:
    wanted = _Wanted(1, {**_FOR_EVER, "cleanup.policy": "delete"})
    await _create(cluster, {topic(cluster.settings, CONTROL): wanted})


async def prepare_for_worker(
    cluster: Cluster, routed: str, changelog: str, shards: int
) -> dict[str, int]:
    """Create and check every topic that a worker uses. Gives their numbers of partitions."""
    settings = cluster.settings
    width = settings.partitions
    widths = await _create(
        cluster,
        {
            **dict.fromkeys(inputs(settings), _Wanted(width, _INPUT)),
            topic(settings, SCORES): _Wanted(
                width, {**_CLEANED_DAILY, "cleanup.policy": "compact"}
            ),
            topic(settings, REJECTED): _Wanted(1, _NOTICES),
            topic(settings, ALERTS): _Wanted(1, _NOTICES),
            routed: _Wanted(shards, {**_INTERNAL, "cleanup.policy": "delete"}),
            changelog: _Wanted(shards, {**_INTERNAL, "cleanup.policy": "compact,delete"}),
        },
    )
    for name in (routed, changelog):
        if widths[name] != shards:
            raise UsageError(
                f"{name} has {widths[name]} partitions for {shards} shards; run `repstream rebuild`"
            )
    for name, config in (await _configs(cluster, list(widths))).items():
        if name in inputs(settings):
            _check_input(name, config)
        elif name in (routed, changelog):
            _check_internal(name, config, compacted=name == changelog)
        elif name == topic(settings, SCORES) and "compact" not in config["cleanup.policy"]:
            _log.warning("%s is not compacted, so erased sellers stay until they expire", name)
    return widths


def _expires(config: Mapping[str, str]) -> bool:
    kept = all(config[name] == value for name, value in _FOR_EVER.items())
    return "delete" in config["cleanup.policy"] and not kept


def _check_input(name: str, config: Mapping[str, str]) -> None:
    if "compact" in config["cleanup.policy"]:
        raise UsageError(f"{name} is compacted, which drops events; set cleanup.policy=delete")
    if config["message.timestamp.type"] != "LogAppendTime":
        _log.warning(
            "%s keeps the producers' timestamps, so future_time and the wall clock trust them; "
            "set message.timestamp.type=LogAppendTime",
            name,
        )
    if _expires(config):
        _log.warning("%s expires records, and a rebuild cannot count what has expired", name)


def _check_internal(name: str, config: Mapping[str, str], compacted: bool) -> None:
    if _expires(config):
        raise UsageError(f"{name} holds state; set retention.ms=-1 and retention.bytes=-1 on it")
    if "compact" in config["cleanup.policy"] and not compacted:
        raise UsageError(f"{name} must not be compacted; set cleanup.policy=delete")


async def _create(cluster: Cluster, wanted: Mapping[str, _Wanted]) -> dict[str, int]:
    settings = cluster.settings
    missing = wanted.keys() - await cluster.topics()
    async with talking_to(settings):
        if missing:
            brokers = len((await cluster.admin.describe_cluster())["brokers"])
            replicas = min(settings.replicas, brokers)
            safe = {"min.insync.replicas": str(min(2, max(1, replicas - 1)))}
            new = [
                NewTopic(name, each.partitions, replicas, topic_configs={**each.config, **safe})
                for name, each in wanted.items()
                if name in missing
            ]
            for name, code, *words in (await cluster.admin.create_topics(new)).topic_errors:
                if code not in (0, TopicAlreadyExistsError.errno):
                    cause = words[0] if words and words[0] else for_code(code).__name__
                    raise RepstreamError(f"cannot create the topic {name}: {cause}")
            while not wanted.keys() <= await cluster.topics():  # brokers learn of them a bit later
                await asyncio.sleep(0.05)
        while 0 in (widths := await cluster.widths(wanted)).values():
            await asyncio.sleep(0.05)
    return widths


async def _configs(cluster: Cluster, names: list[str]) -> dict[str, dict[str, str]]:
    """Those that this user may read."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    async with talking_to(cluster.settings):
        responses = await cluster.admin.describe_configs(resources)
    return {
        name: {entry[0]: entry[1] for entry in entries}
        for response in responses
        for code, _, _, name, entries in response.resources
        if code == 0
    }
