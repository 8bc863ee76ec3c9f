import pytest

from repstream.bridge.running import journal
from repstream.config import make_settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from tests.support.bridging import ORDERS, REVIEWS, order, outcomes, review, translator_of

pytestmark = pytest.mark.servers


async def test_only_the_newest_runs_commits_count_and_a_rewrite_keeps_them(system, monkeypatch):
    settings = make_settings(**system.settings)
    name = topics.topic(settings, "journal")
    async with Cluster(settings) as cluster, ConfirmingProducer(settings) as producer:
        await topics.prepare_for_bridge(cluster, name)

        async def run_of(plan):
            translator = translator_of(plan)
            log = journal.Journal(name, cluster, producer, [translator])
            await log.take_over()
            return translator, log

        stale, stale_log = await run_of(REVIEWS)
        outcomes(stale, review(1))
        await stale_log.commit()
        fresh, fresh_log = await run_of(REVIEWS)
        outcomes(stale, review(2))
        with pytest.raises(journal.SupersededError):
            await stale_log.commit()
        with pytest.raises(journal.SupersededError):
            await fresh_log.commit()

        orders, log = await run_of(ORDERS)  # the reviews are out of the file for a while
        monkeypatch.setattr(journal, "_SPARE_ENTRIES", 5)
        monkeypatch.setattr(journal, "_PART_BYTES", 1)
        for price in range(30):
            outcomes(orders, order(total=price))
            await log.commit()
            await log.tidy()
        assert len(system.records("journal")) < 15
        loaded, _ = await run_of(ORDERS)
        assert (loaded.rows.everything(), loaded.offsets) == (orders.rows.everything(), {0: 30})
        loaded, _ = await run_of(REVIEWS)
        assert (loaded.rows.everything(), loaded.offsets) == (fresh.rows.everything(), {0: 1})
        assert ("1" in loaded.rows, "2" in loaded.rows) == (True, False)
