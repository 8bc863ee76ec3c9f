import orjson
import pytest

from tests.support.events import DAY, MARCH_1, rated, trade
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers
COUNT = 200
ONE_FULL_COMPLAINT = pytest.approx(0.9 * 0.5 / (1 + 0.5))


def test_established_raters_count_in_full_in_an_open_tick_also_on_shards_that_move(system):
    def all_count_in_full():
        records = system.redis.mget(f"{system.prefix}:hidden:seller:s{n}" for n in range(COUNT))
        return all(each and orjson.loads(each)["guarded"] == ONE_FULL_COMPLAINT for each in records)

    system.settings["checkpoint_bytes"] = 10**9
    system.start_workers()
    system.produce([trade(f"b{n}", "elsewhere", MARCH_1) for n in range(COUNT)])
    system.watermark(MARCH_1 + DAY)
    system.wait()
    system.produce([e for n in range(COUNT) for e in rated(f"b{n}", f"s{n}", 1, MARCH_1 + DAY)])
    wait_for(all_count_in_full, 30)

    system.start_workers()
    system.redis.delete(*system.redis.scan_iter(f"{system.prefix}:*"))
    system.wait()
    wait_for(all_count_in_full, 30)
