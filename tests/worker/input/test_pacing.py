import random

import pytest

from repstream.worker.input.pacing import Pacing


@pytest.mark.parametrize("seed", range(20))
def test_open_ticks_stay_bounded_and_the_backlog_ends(seed):
    """Sources of very different density, each fetch holding 100 events."""
    draw, limit = random.Random(seed), 1000
    ticks_per_fetch = {source: draw.choice([1, 2, 10, 50]) for source in range(6)}
    pacing, clocks, routed = Pacing(limit, 1), dict.fromkeys(ticks_per_fetch, 0), []
    while unread := {source: clock for source, clock in clocks.items() if clock < 1000}:
        pacing.review(unread)
        source = draw.choice(sorted(unread.keys() - pacing.paused))
        clocks[source] += ticks_per_fetch[source]
        pacing.note(source, clocks[source], 100)
        routed = [tick for tick in [*routed, clocks[source]] if tick > min(clocks.values())]
        assert 100 * len(routed) <= limit + 100 * len(clocks)


def test_an_idle_source_holds_nothing_back():
    pacing = Pacing(10, 1)
    pacing.note("busy", 500, 1000)
    pacing.review({"busy": 500, "slow": 1})
    assert pacing.paused == {"busy"}
    pacing.review({"busy": 500})
    assert not pacing.paused
