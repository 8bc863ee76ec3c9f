import asyncio

import pytest

from repstream.config import make_settings
from repstream.transport.kafka.topics.generations import next_generation
from repstream.transport.redis.connections import connect_async
from repstream.worker.state.relay import Relay


@pytest.mark.servers
async def test_only_small_parcels_of_other_workers_with_the_secret_arrive(redis_server, prefix):
    settings = make_settings(redis=redis_server.url, prefix=prefix, secret="s")
    generation, heard = next_generation(settings, None), asyncio.Queue()
    async with connect_async(settings) as client:
        ours, theirs = (Relay(client, settings, generation) for _ in range(2))
        stranger = Relay(client, make_settings(prefix=prefix, secret="other"), generation)
        assert not ours.offer([(0, b"before Redis has answered")])
        work = [ours.receive(lambda shard, message: heard.put_nowait((shard, bytes(message))))]
        work += [each.receive(lambda *_: None) for each in (theirs, stranger)]
        tasks = list(map(asyncio.create_task, [*work, ours.send(), stranger.send(), theirs.send()]))
        async with asyncio.timeout(30):
            for relay, message in ((ours, b"own"), (stranger, b"unsigned"), (theirs, b"")):
                while not relay.offer([(0, message)]):
                    await asyncio.sleep(0.05)
                await asyncio.sleep(0.05)
            assert not theirs.offer([(1, b"part"), (1, bytes(100_000))])
            assert theirs.offer([(2, b"two"), (3, b"three")])
            assert [await heard.get() for _ in range(3)] == [(0, b""), (2, b"two"), (3, b"three")]
        while any([task.cancel() for task in tasks]):  # noqa: C419 - Redis's client may swallow one
            await asyncio.wait(tasks, timeout=0.1)
