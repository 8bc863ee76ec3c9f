"""Checks the brokers, the topics and this user's permissions. Nothing here changes anything."""

from collections.abc import Collection, Iterator, Mapping

from aiokafka.errors import GroupAuthorizationFailedError, KafkaError

from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka.cluster import administration
from repstream.transport.kafka.cluster.connections import (
    MAX_RECORD_BYTES,
    Cluster,
    Operation,
    TopicMetadata,
)
from repstream.transport.kafka.cluster.faults import Fault, FaultError, Findings
from repstream.transport.kafka.topics import bridges, control, generations, topics
from repstream.transport.kafka.topics.generations import Generation

_Config = Mapping[str, str]
_LEAST_MESSAGE_BYTES = MAX_RECORD_BYTES + 100  # with the batch around it
_WRITE_ONLY = topics.SCORES, topics.REJECTED, *topics.CHANGES
_KEEP_FOR_EVER = "set retention.ms=-1 and retention.bytes=-1 on it"
WITHOUT_WATERMARKS = "or use --clock events and have the producers send watermarks"


async def examine(cluster: Cluster) -> Findings:
    """All that a worker would find, if it started now."""
    settings = cluster.settings
    try:
        stored = await generations.current(cluster)
        generation = stored or generations.next_generation(settings, None)
        findings = await examine_topics(cluster, generation)
        findings.errors += await (lost_topics(cluster, stored) if stored else lost_record(cluster))
        findings.warnings += await leftovers(cluster, stored) if stored else []
        wanted = topics.wanted(settings, generation.scores_width) | generation.state_topics
        missing = wanted.keys() - await cluster.describe(wanted)
    except FaultError as error:
        return Findings([error.fault])
    if missing:
        await _try_creation(cluster, {name: wanted[name] for name in missing}, findings)
    return findings


async def examine_topics(cluster: Cluster, generation: Generation) -> Findings:
    """The settings and permissions of those of a worker's topics that exist, and of its group."""
    settings, findings = cluster.settings, Findings()
    found = await cluster.describe(topics.wanted(settings) | generation.state_topics)
    configs = await administration.configs(cluster, found) if found else {}
    brokers = len(await cluster.brokers())
    for name, each in found.items():
        findings.errors += _permission_errors(settings, name, each)
        findings.warnings += _replica_warnings(name, each, min(settings.replicas, brokers))
    for name in generation.state_topics.keys() & found:
        if found[name].width != generation.shards:
            cause = f"{name} has {found[name].width} partitions for {generation.shards} shards"
            findings.errors.append(Fault(cause, "run `repstream rebuild`"))
        if found[name].denies(Operation.Delete):
            cause = f"{name} cannot be trimmed, so it grows, and erasures stay pending"
            findings.warnings.append(Fault(cause, "grant this Kafka user Delete on it"))
    for name in (topics.topic(settings, each) for each in topics.changes(settings)):
        if name in found and found[name].width < (width := generation.scores_width):
            cause = f"{name} has fewer partitions than the scores topic"
            findings.errors.append(Fault(cause, f"give it {width}"))
    for name, config in configs.items():
        findings.errors += _config_errors(settings, generation, name, config)
        findings.warnings += _config_warnings(settings, name, config)
        findings.warnings += _erasure_warnings(settings, name, config)
    if unread := sorted(found.keys() - configs):
        cause = f"the settings of {', '.join(unread)} cannot be checked"
        findings.warnings.append(Fault(cause, "grant this Kafka user DescribeConfigs on them"))
    findings.errors += await _group_errors(cluster, generation.group)
    return findings


async def of_running_system(cluster: Cluster, generation: Generation | None) -> list[Fault]:
    """What loses state or keeps an erased user's data, whoever asks."""
    if generation is None:
        return await lost_record(cluster)
    settings, faults = cluster.settings, await lost_topics(cluster, generation)
    # Whoever asks may not have the workers' settings, so those that exist are looked at.
    changes = await cluster.topics() & {topics.topic(settings, each) for each in topics.CHANGES}
    names = sorted({*topics.wanted(settings), *generation.state_topics, *changes})
    for name, config in (await administration.configs(cluster, names)).items():
        faults += _config_errors(settings, generation, name, config)
        faults += _erasure_warnings(settings, name, config)
    return faults + await leftovers(cluster, generation) + await of_journals(cluster)


async def lost_topics(cluster: Cluster, generation: Generation) -> list[Fault]:
    """The inputs and state topics that are not the ones which this generation's offsets are of."""
    if not generation.topic_ids and not await generations.ever_written(
        cluster, generation.state_topics
    ):
        return []
    names = [*topics.inputs(cluster.settings), *generation.state_topics]
    found, faults = await cluster.describe(names), []
    for name in names:
        known = generation.topic_ids.get(name)
        if name in found and not (known and found[name].id and found[name].id != known):
            continue
        cause = f"{name} was deleted{' and made anew' * (name in found)}"
        if name in generation.state_topics:
            faults.append(Fault(f"{cause}, and held state", "run `repstream rebuild`"))
        else:
            cure = "publish its events again, then run `repstream rebuild --allow-gaps`"
            faults.append(Fault(f"{cause}, so the stored offsets do not fit it", cure))
    return faults


async def lost_record(cluster: Cluster) -> list[Fault]:
    """For a control topic that names no generation: signs that it once did."""
    place = control.partition(cluster.settings)
    used = await generations.ever_written(cluster, await generations.state_topics(cluster))
    if not used or await generations.current(cluster):  # another worker may have been quicker
        return []
    return [
        Fault(
            f"{used[0]} holds state, but {place.topic} has no record of it, as when that expires",
            f"keep {place.topic} for ever, and run `repstream rebuild` with your settings",
        )
    ]


async def of_journals(cluster: Cluster, names: Collection[str] | None = None) -> list[Fault]:
    """A bridge's topic must keep every record. By default it looks at every bridge's."""
    names = (await bridges.journals(cluster)).values() if names is None else names
    configs = await administration.configs(cluster, names) if names else {}
    cure = f"{_KEEP_FOR_EVER}, and cleanup.policy=delete"
    return [
        Fault(f"{name} holds state, yet drops records", cure)
        for name, config in configs.items()
        if _expires(config) or _compacts(config)
    ]


async def leftovers(cluster: Cluster, generation: Generation) -> list[Fault]:
    """State topics that no worker trims."""
    numbers = await generations.state_topics(cluster)
    return [
        Fault(
            f"{name} is not in use, and erasures do not reach it",
            "delete it" + ", unless a rebuild is running" * (numbers[name] > generation.number),
        )
        for name in await generations.ever_written(
            cluster, numbers.keys() - generation.state_topics
        )
    ]


async def _try_creation(
    cluster: Cluster, missing: Mapping[str, administration.Wanted], findings: Findings
) -> None:
    try:
        allowed, _ = await administration.negotiate(cluster, missing)
    except FaultError as error:
        findings.errors.append(error.fault)
    except RepstreamError as error:
        findings.errors.append(Fault(str(error), "try again once every broker is up"))
    else:
        for name, each in sorted(missing.items()):
            if forbidden := sorted(each.config.keys() - allowed[name].config):
                cause = f"the brokers forbid setting {', '.join(forbidden)} on {name}"
                cure = "their defaults apply, and the first worker checks those"
                findings.warnings.append(Fault(cause, cure))


async def _group_errors(cluster: Cluster, group: str) -> list[Fault]:
    async def is_denied(admin: object) -> bool:
        try:
            await cluster.admin.find_coordinator(group)
        except KafkaError as error:  # a new cluster has no coordinator yet
            return isinstance(error, GroupAuthorizationFailedError)
        return False

    if not await cluster.ask(is_denied):
        return []
    start = f"{cluster.settings.prefix}.state-"
    cause = f"this Kafka user may not join the group {group}"
    return [Fault(cause, f"grant it Read on the groups that start with {start}")]


def _permission_errors(settings: Settings, name: str, found: TopicMetadata) -> Iterator[Fault]:
    write_only = [topics.topic(settings, each) for each in _WRITE_ONLY]
    if found.denies(Operation.Read) and name not in write_only:
        yield Fault(f"this Kafka user may not read {name}", "grant it Read on that topic")
    if not found.denies(Operation.Write):
        return
    if name not in topics.inputs(settings):
        yield Fault(f"this Kafka user may not write to {name}", "grant it Write on that topic")
    elif settings.clock == "wall":
        cause = f"this Kafka user may not write to {name}, where watermarks close the ticks"
        yield Fault(cause, f"grant it Write on the input topics, {WITHOUT_WATERMARKS}")


def _replica_warnings(name: str, found: TopicMetadata, wanted: int) -> Iterator[Fault]:
    if (replicas := min(map(len, found.replicas))) < wanted:
        cause = f"{name} has {replicas} of {wanted} replicas, so a lost broker can lose records"
        yield Fault(cause, "add replicas with Kafka's kafka-reassign-partitions.sh")
    if found.leaderless:
        yield Fault(f"{name}{found.leaderless} has no leader", "start the brokers that are down")


def _config_errors(
    settings: Settings, generation: Generation, name: str, config: _Config
) -> Iterator[Fault]:
    if name in (*topics.inputs(settings), generation.routed) and _compacts(config):
        yield Fault(f"{name} is compacted, which drops events", "set cleanup.policy=delete")
    if name in (*generation.state_topics, control.partition(settings).topic) and _expires(config):
        yield Fault(f"{name} holds state, yet expires its records", _KEEP_FOR_EVER)
    largest = int(config.get("max.message.bytes", _LEAST_MESSAGE_BYTES))
    if name not in topics.inputs(settings) and largest < _LEAST_MESSAGE_BYTES:
        cause = f"{name} takes records of {largest:,} bytes, and workers write larger ones"
        yield Fault(cause, "set max.message.bytes=1048588, which is Kafka's default")


def _config_warnings(settings: Settings, name: str, config: _Config) -> Iterator[Fault]:
    if config.get("unclean.leader.election.enable") == "true":
        cause = f"{name} may lose confirmed records when its leader changes"
        yield Fault(cause, "set unclean.leader.election.enable=false")
    if name not in topics.inputs(settings):
        return
    if config.get("message.timestamp.type") != "LogAppendTime":
        cause = f"{name} keeps the producers' timestamps, which future_time and the clock trust"
        yield Fault(cause, "set message.timestamp.type=LogAppendTime")
    if _expires(config):
        cause = f"{name} expires records, and a rebuild cannot count what has expired"
        yield Fault(cause, f"unless that is meant, {_KEEP_FOR_EVER}")


def _erasure_warnings(settings: Settings, name: str, config: _Config) -> Iterator[Fault]:
    kind = name.removeprefix(f"{settings.prefix}.")
    if kind in (topics.SCORES, topics.ALERTS, *topics.CHANGES) and not _compacts(config):
        until = "until they expire" if _expires(config) else "for ever"
        cause = f"{name} is not compacted, so records of erased users stay {until}"
        yield Fault(cause, "add compact to its cleanup.policy")
    if kind == topics.REJECTED and not _expires(config):
        cause = f"{name} keeps rejected events for ever, those of erased users too"
        yield Fault(cause, "set cleanup.policy=compact,delete and a retention.ms")


def _compacts(config: _Config) -> bool:
    return "compact" in config.get("cleanup.policy", "")


def _expires(config: _Config) -> bool:
    bounded = any(int(config.get(name, -1)) >= 0 for name in topics.FOR_EVER)
    return bounded and "delete" in config.get("cleanup.policy", "delete")
