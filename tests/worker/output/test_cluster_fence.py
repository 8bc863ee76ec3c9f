"""On a real cluster, a write can land late or be lost. The shard's writer then mends it."""

import orjson
import pytest

from repstream.config import make_settings
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import LAST_TIME_US
from repstream.transport.kafka.topics.generations import next_generation
from repstream.transport.redis import connections
from repstream.worker.output.redis_writer import RedisWriter
from repstream.worker.output.topic_sender import Outbox
from repstream.worker.state.hosting import HostedShard
from tests.support.events import rated
from tests.support.redis_setups import RedisCluster, tell

pytestmark = pytest.mark.servers
SELLERS = [*(f"s{number}" for number in range(30)), "{tag}", "a{}b", "ü"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster"), replicas=False) as started:
        yield started


@pytest.fixture
async def writers(cluster, prefix):
    settings = make_settings(redis=cluster.url, prefix=prefix, secret="s", shards=1)
    first = next_generation(settings, None)
    async with connections.connect_writer(settings) as client:

        def writer(ratings, offset, rebuilt=False, number=0):
            replay = Replay(settings, now_us=LAST_TIME_US)
            pairs = [rated(buyer + 1, seller, 5) for buyer in range(ratings) for seller in SELLERS]
            events = [orjson.dumps(each) for pair in pairs for each in pair]
            replay.feed(Records(Source("test"), events, range(len(events))))
            replay.shard.number = number
            generation = next_generation(settings, first) if rebuilt else first
            nowhere = Outbox(None, settings, 1, ())
            return RedisWriter(client, generation, HostedShard(replay.shard, offset), nowhere)

        async def shown():
            values = await client.mget([f"{prefix}:hidden:seller:{name}" for name in SELLERS])
            return {value and orjson.loads(value)["ratings"] for value in values}

        yield writer, shown


async def settle(writer, meanwhile=None):
    """A status, then scores. With `meanwhile`, the writer freezes in its last write, then dies."""

    async def deliver():
        if meanwhile:
            await settle(meanwhile)

    for scores in (False, True):
        await writer.write(scores=scores, new_tick=True, deliver=deliver)


async def test_a_writer_that_is_stale_at_its_check_writes_nothing(writers):
    writer, shown = writers
    await settle(owner := writer(2, offset=20))
    await settle(owner)
    await settle(stale := writer(1, offset=10))
    assert (await shown(), stale.fenced) == ({2}, True)


@pytest.mark.parametrize("newer", [{}, {"rebuilt": True, "number": 1}])
async def test_a_write_that_lands_late_is_mended_with_no_help_from_its_writer(writers, newer):
    writer, shown = writers
    owner = writer(2, offset=20, **newer)
    await settle(writer(1, offset=10), meanwhile=owner)
    assert await shown() == {1}
    await settle(owner)
    assert await shown() == {2}


async def test_a_node_that_loses_its_keys_is_filled_though_the_status_is_elsewhere(
    writers, cluster, prefix
):
    writer, shown = writers
    await settle(owner := writer(2, offset=20))
    for node in cluster.primaries:
        if not tell(node, "KEYS", f"{prefix}:hidden:shard:0"):
            tell(node, "FLUSHALL")
    assert None in await shown()
    await settle(owner)
    assert await shown() == {2}


def test_the_url_of_one_server_is_refused_for_a_cluster_with_the_cure(cluster, system):
    said = system.run("worker", status=1, redis=cluster.primaries[0].url).stderr
    assert "start its URL with redis+cluster://" in said
