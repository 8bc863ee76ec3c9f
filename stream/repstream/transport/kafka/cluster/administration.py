"""Creates and deletes topics and reads their settings, within what the brokers allow."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from aiokafka import errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from repstream.errors import RepstreamError
from repstream.transport.kafka.cluster.connections import Cluster, talking_to
from repstream.transport.kafka.cluster.faults import FaultError

_SETTINGS_REFUSED = (errors.PolicyViolationError, errors.InvalidConfigurationError)
_CREATE_BEFOREHAND = "have the topics that `repstream topics` lists created beforehand"


class Wanted(NamedTuple):
    partitions: int
    config: Mapping[str, str]

    def replicated(self, replicas: int) -> "Wanted":
        in_sync = min(2, max(1, replicas - 1))
        return Wanted(self.partitions, {**self.config, "min.insync.replicas": str(in_sync)})


class _Refusal(NamedTuple):
    error: type[Exception]
    words: str


async def create(cluster: Cluster, wanted: Mapping[str, Wanted]) -> dict[str, int]:
    """Create those that are missing. Gives the number of partitions of each."""
    found = await cluster.describe(wanted)
    if missing := {name: each for name, each in wanted.items() if name not in found}:
        allowed, replicas = await negotiate(cluster, missing)
        _raise_first(await _request(cluster, allowed, replicas, trial=False))
    async with talking_to(cluster.settings):
        while len(found) < len(wanted):  # brokers learn of them a bit later
            await asyncio.sleep(0.05)
            found |= await cluster.describe(wanted)
    return {name: found[name].width for name in wanted}


async def negotiate(
    cluster: Cluster, wanted: Mapping[str, Wanted]
) -> tuple[dict[str, Wanted], int]:
    """The topics without the settings that the brokers forbid, and their number of replicas.

    It creates nothing. Raises FaultError where they would be refused all the same.
    """
    replicas = cluster.settings.replicas
    while True:
        allowed = {name: each.replicated(replicas) for name, each in wanted.items()}
        refusals = await _request(cluster, allowed, replicas, trial=True)
        if all(each.error != errors.InvalidReplicationFactorError for each in refusals.values()):
            break
        # KRaft counts the brokers that are down. Under ZooKeeper only the topics tell of them.
        if replicas <= max(1, await _brokers_ever_seen(cluster)):
            raise RepstreamError(
                f"too few brokers are up to create {min(refusals)} with {replicas} replicas; "
                "wait for them, or lower the setting replicas"
            )
        replicas -= 1
    if picky := {n: allowed[n] for n, each in refusals.items() if each.error in _SETTINGS_REFUSED}:
        allowed |= await _without_forbidden(cluster, picky, replicas)
        refusals = await _request(cluster, allowed, replicas, trial=True)
    _raise_first(refusals)
    return allowed, replicas


async def configs(cluster: Cluster, names: Iterable[str]) -> dict[str, dict[str, str]]:
    """The settings of these topics, but for those that are gone or that this user may not read."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    hidden = errors.TopicAuthorizationFailedError, errors.UnknownTopicOrPartitionError
    found = {}
    for response in await cluster.ask(lambda admin: admin.describe_configs(resources)):
        for code, words, _, name, entries in response.resources:
            if not code:
                found[name] = {entry[0]: entry[1] for entry in entries if entry[1] is not None}
            elif errors.for_code(code) not in hidden:
                cause = _refusal(code, words).words
                raise RepstreamError(f"cannot read the settings of {name}: {cause}")
    return found


async def delete(cluster: Cluster, names: Iterable[str]) -> dict[str, str]:
    """Gives the brokers' reason for each topic that stays."""
    listed = sorted(names)
    response = await cluster.ask(lambda admin: admin.delete_topics(listed))
    return {
        name: _refusal(code).words
        for name, code in response.topic_error_codes
        if code not in (0, errors.UnknownTopicOrPartitionError.errno)
    }


async def _without_forbidden(
    cluster: Cluster, wanted: Mapping[str, Wanted], replicas: int
) -> dict[str, Wanted]:
    """A refusal is free text, so each setting is tried by itself."""
    kept: dict[str, dict[str, str]] = {name: {} for name in wanted}
    for setting in sorted({setting for each in wanted.values() for setting in each.config}):
        trials = {
            name: Wanted(each.partitions, {setting: each.config[setting]})
            for name, each in wanted.items()
            if setting in each.config
        }
        for name in trials.keys() - await _request(cluster, trials, replicas, trial=True):
            kept[name].update(trials[name].config)
    return {name: Wanted(each.partitions, kept[name]) for name, each in wanted.items()}


async def _request(
    cluster: Cluster, wanted: Mapping[str, Wanted], replicas: int, *, trial: bool
) -> dict[str, _Refusal]:
    new = [
        NewTopic(name, each.partitions, replicas, topic_configs=dict(each.config))
        for name, each in wanted.items()
    ]
    response = await cluster.ask(lambda admin: admin.create_topics(new, validate_only=trial))
    return {
        name: _refusal(code, *words)
        for name, code, *words in response.topic_errors
        if code not in (0, errors.TopicAlreadyExistsError.errno)
    }


def _refusal(code: int, words: str | None = None) -> _Refusal:
    error = errors.for_code(code)
    return _Refusal(error, " ".join((words or error.__name__).split()).rstrip("."))


def _raise_first(refusals: Mapping[str, _Refusal]) -> None:
    for name, (error, words) in sorted(refusals.items()):
        cause = f"cannot create the topic {name}: {words}"
        if getattr(error, "retriable", False):
            raise RepstreamError(cause)
        raise FaultError(cause, _CREATE_BEFOREHAND)


async def _brokers_ever_seen(cluster: Cluster) -> int:
    every = await cluster.ask(lambda admin: admin.describe_topics())
    holders = {at for topic in every for each in topic["partitions"] for at in each["replicas"]}
    return len(holders | await cluster.brokers())
