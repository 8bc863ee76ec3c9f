import pytest

from tests.support.events import DAY, MARCH_1, rated
from tests.support.servers import wait_for


@pytest.mark.servers
@pytest.mark.slow
def test_keys_that_the_set_of_sellers_does_not_name_are_removed_too(system):
    """As after an erasure that Redis missed, when it has also evicted that set."""
    ranking, gone = (
        f"{system.prefix}:public:ranking",
        ("hidden:seller:a:seller:b", "public:seller:c"),
    )
    system.start_workers(ranking_minimum=1)
    system.wait()
    system.redis.mset({f"{system.prefix}:{key}": "{}" for key in gone})
    system.redis.zadd(ranking, {"d": 1})
    # Without their status, the shards start over as they do after an outage.
    system.redis.delete(*(f"{system.prefix}:hidden:shard:{number}" for number in range(4)))
    system.produce(rated("buyer", "shop", 5))
    system.watermark(MARCH_1 + DAY)
    wait_for(lambda: system.redis.zrange(ranking, 0, -1) == [b"shop"], 30)
    wait_for(lambda: len(system.redis.keys(f"{system.prefix}:*:seller:*")) == 2, 30)
    assert system.hidden("shop")
    assert system.public("shop")
