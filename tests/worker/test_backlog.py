"""Ticks and fetches large enough for the worker's threads."""

import pytest

from bench.workload import Workload
from repstream.transport.redis.shard_status import ShardStatus
from repstream.worker.state.checkpoint_keys import is_due
from tests.support.servers import wait_for


@pytest.mark.servers
def test_a_dense_history_is_exact_through_a_crash_and_loads_no_kernel_late(system, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    path = system.folder / "events.jsonl"
    Workload(120_000, 3000, transactions=True, days=12).save(path)
    expected = system.replay(path)
    # The dead worker's session outlasts the test, unless its successor ends it.
    system.settings |= {"checkpoint_bytes": 200_000, "session_timeout": "290s"}
    (first,) = system.start_workers()
    system.run("publish", path, "--watermarks")
    status_key = f"{system.prefix}:hidden:shard:0"
    wait_for(lambda: ShardStatus.parse(system.redis.get(status_key)).closed > 0, 60)
    first.kill()
    system.redis.delete(*system.redis.scan_iter(f"{system.prefix}:*"))
    first.wait()
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_DEBUG_CACHE", "1")
        (second,) = system.start_workers()
    system.wait()
    assert system.export() == expected
    warming_up, working = second.log.read_text().split("working on", 1)
    assert f"took over from process {first.pid}" in warming_up
    assert "[cache]" in warming_up
    assert "[cache]" not in working


@pytest.mark.parametrize(("behind", "most_times"), [(False, 6.5), (True, 1.5)])
def test_checkpoints_of_a_growing_shard_add_up_to_a_few_times_the_last(behind, most_times):
    work = last = total = 0
    for state in range(60_000, 600_000_000, 60_000):  # bytes, of 160,000 routed ones each
        work += 160_000
        if is_due(work, last, 1_000_000, behind=behind):
            work, last, total = 0, state, total + state
    assert state / 4 < last < total < most_times * last
