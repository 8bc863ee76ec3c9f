"""The faults. Each leaves the servers running again, and touches only what the run started."""

import contextlib
import signal
import time

from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ResourceType,
)
from redis import ReadOnlyError

from repstream.events.types import INPUT_TOPICS
from repstream.transport.redis.connections import ERRORS
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus
from tests.support.admin import Admin
from tests.support.redis_setups import tell
from tests.support.servers import wait_for

SESSION_TIMEOUT_S = 4


def kill(run):
    run.remove_worker().kill()
    run.add_worker()


def terminate(run):
    leave(run)
    run.add_worker()


def freeze(run):
    worker = run.random.choice(run.workers)
    worker.send_signal(signal.SIGSTOP)
    run.pause(SESSION_TIMEOUT_S + 2, SESSION_TIMEOUT_S + 5)
    worker.send_signal(signal.SIGCONT)


def join_or_leave(run):
    spare = len(run.workers) - run.usual_workers
    if spare > 0 or (spare == 0 and run.random.random() < 0.5):
        leave(run)
    else:
        run.add_worker()


def leave(run):
    # Python needs a moment to install any handler at all.
    wait_for(lambda: all(time.monotonic() - each.started > 3 for each in run.workers))
    worker = run.remove_worker()
    assert run.system.stop_worker(worker) in (0, 1, -signal.SIGTERM), worker.log.read_text()


def restart_broker(run):
    broker = run.random.choice(run.brokers)
    (broker.kill if run.random.random() < 0.5 else broker.stop)()
    run.pause(0, 2)
    broker.start()


def lose_leader(run):
    """Kill the broker that leads a shard's log, and go on without it for a while."""
    admin = AdminClient({"bootstrap.servers": run.system.broker, "log_level": 0})

    def in_sync():
        routed = admin.list_topics(timeout=30).topics[run.state_topic("routed")].partitions
        return all(len(each.isrs) == len(run.brokers) for each in routed.values()) and routed

    leader = run.random.choice(list(wait_for(in_sync, 120).values())).leader
    broker = run.brokers[leader - 1]
    broker.kill()
    run.pause(9, 12)
    broker.start()


def stop_redis(run):
    primary = run.random.choice(run.redis.leaders())
    (primary.kill if run.random.random() < 0.5 else primary.stop)()
    run.pause(1, 3)
    primary.start()


def fail_redis_over(run):
    """The old primary stays up, as a replica or believing that it still leads."""
    run.redis.fail_over(demote=run.random.random() < 0.5)


def flush_redis(run):
    with contextlib.suppress(ReadOnlyError):  # a failover has just ended
        tell(run.random.choice(run.redis.leaders()), "FLUSHALL")


def fill_redis(run):
    """It refuses writes, or evicts keys to take them."""
    primary = run.random.choice(run.redis.leaders())
    policy = run.random.choice(["noeviction", "allkeys-random"])
    limit = tell(primary, "INFO", "memory")["used_memory"] - 50_000
    tell(primary, "CONFIG", "SET", "maxmemory-policy", policy, "maxmemory", limit)
    run.pause(1, 3)
    tell(primary, "CONFIG", "SET", "maxmemory", 0)


def compact_changelog(run):
    """Have the broker clean the changelog all the time, and make a worker recover from it."""
    eager = {"segment.ms": 200, "min.cleanable.dirty.ratio": 0, "delete.retention.ms": 0}
    entries = [
        ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        for name, value in eager.items()
    ]
    topic = run.state_topic("changelog")
    admin = AdminClient({"bootstrap.servers": run.system.broker, "log_level": 0})
    resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)
    admin.incremental_alter_configs([resource])[resource].result(60)
    run.pause(2, 3)
    kill(run)


def add_partitions(run):
    """To an input and to the scores topic. A worker then starts anew, and sees the new widths."""
    admin, topic = Admin(run.system), run.random.choice(INPUT_TOPICS)
    for name in (topic, "scores"):
        admin.widen(name, run.system.topics()[name] + run.random.randint(1, 2))
    width = run.system.topics()[topic]
    run.traffic.widen(topic, width)
    kill(run)

    def is_known():
        run.pause(0.2, 0.2)
        keys = map(RedisKeys(run.system.prefix).shard, range(run.system.settings["shards"]))
        with contextlib.suppress(*ERRORS), run.connect() as client:  # it may be failing over
            return all(
                each and [admin.full(topic), width - 1] in [source[:2] for source in each.sources]
                for each in map(ShardStatus.parse, client.mget(list(keys)))
            )

    # Until then ticks close without it, and events for those are a known gap in the guarantee.
    wait_for(is_known, 240)
    run.traffic.in_use[topic] = width


def rebuild(run):
    """To another number of shards, so that sellers and items change their homes."""
    shards = run.system.settings["shards"]
    run.system.settings["shards"] = run.random.choice([n for n in range(1, 9) if n != shards])
    run.system.run("rebuild", timeout=600)
    run.was_rebuilt = True


ON_TOPICS = [compact_changelog, add_partitions, rebuild]
ON_WORKERS = [kill, terminate, freeze, join_or_leave]
ON_REDIS = [stop_redis, fail_redis_over, flush_redis, fill_redis]
ON_ONE_BROKER = [*ON_WORKERS, kill, freeze, *ON_REDIS, restart_broker, *ON_TOPICS]
ON_THREE_BROKERS = [*ON_WORKERS, *ON_REDIS, lose_leader, lose_leader, *ON_TOPICS]
