"""What an operator does to a cluster, with a client that shares no code with the product."""

import asyncio

from confluent_kafka import TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from repstream.config import make_settings
from repstream.transport.kafka.cluster.connections import Cluster
from tests.support.servers import wait_for


def on_cluster(system, work, **settings):
    """Gives `await work(cluster)`, under the system's settings."""

    async def run():
        async with Cluster(make_settings(**system.settings | settings)) as cluster:
            return await work(cluster)

    return asyncio.run(run())


class Admin:
    """Topics are named without the system's prefix. Each change has arrived when it returns."""

    def __init__(self, system):
        self._system = system
        self._client = AdminClient({"bootstrap.servers": system.broker, "log_level": 0})

    def full(self, name):
        return f"{self._system.prefix}.{name}"

    def state_topic(self, ending):
        (name,) = [name for name in self._system.topics() if name.endswith(ending)]
        return name

    def create(self, name, partitions=1, replicas=1, config=None):
        topic = NewTopic(self.full(name), partitions, replicas, config=config or {})
        _finish(self._client.create_topics([topic]))
        wait_for(lambda: self._system.topics().get(name) == partitions)

    def delete(self, *names):
        _finish(self._client.delete_topics(list(map(self.full, names))))
        wait_for(lambda: not self._system.topics().keys() & set(names))

    def widen(self, name, partitions):
        _finish(self._client.create_partitions([NewPartitions(self.full(name), partitions)]))
        wait_for(lambda: self._system.topics()[name] == partitions)

    def expire(self, name, partition=0):
        """As retention would, all that it holds."""
        _finish(self._client.delete_records([TopicPartition(self.full(name), partition, -1)]))

    def config(self, name):
        resource = ConfigResource(ResourceType.TOPIC, self.full(name))
        (entries,) = _finish(self._client.describe_configs([resource]))
        return {setting: entry.value for setting, entry in entries.items()}

    def configure(self, name, config):
        entries = [
            ConfigEntry(setting, value, incremental_operation=AlterConfigOpType.SET)
            for setting, value in config.items()
        ]
        resource = ConfigResource(ResourceType.TOPIC, self.full(name), incremental_configs=entries)
        _finish(self._client.incremental_alter_configs([resource]))
        wait_for(lambda: config.items() <= self.config(name).items())

    def replicas(self, name):
        found = self._client.list_topics(timeout=30).topics[self.full(name)]
        return {len(each.replicas) for each in found.partitions.values()}

    def grant(self, user, start, operation, permission="ALLOW", kind="TOPIC"):
        """On the names that start so. Gives a function that takes it back."""
        rule = (
            *(ResourceType[kind], self.full(start), ResourcePatternType.PREFIXED),
            *(f"User:{user}", "*", AclOperation[operation], AclPermissionType[permission]),
        )

        def is_there():
            return self._client.describe_acls(AclBindingFilter(*rule)).result(60)

        def revoke():
            _finish(self._client.delete_acls([AclBindingFilter(*rule)]))
            wait_for(lambda: not is_there())

        _finish(self._client.create_acls([AclBinding(*rule)]))
        wait_for(is_there)
        return revoke


def _finish(futures):
    return [each.result(60) for each in futures.values()]
