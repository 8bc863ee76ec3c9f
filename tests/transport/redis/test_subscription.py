import pytest

from repstream.config import make_settings
from repstream.transport.redis import renewal
from repstream.transport.redis.connections import connect_async
from repstream.transport.redis.subscription import Subscription


@pytest.mark.servers
async def test_a_renewal_loses_no_message_and_leaves_no_subscriber(
    redis_server, prefix, monkeypatch
):
    monkeypatch.setattr(renewal, "LIFETIME_S", 0)
    async with connect_async(make_settings(redis=redis_server.url)) as client:
        subscription = Subscription(client, prefix, prefix)
        await subscription.renew()
        for number in range(20):
            assert await client.publish(prefix, number) == 1
            assert await subscription.next_message(5) == b"%d" % number
        await subscription.close()
