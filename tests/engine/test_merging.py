import random

import numpy as np
import pytest

from repstream.engine import layout
from repstream.engine.routing.merging import Answers, addressed
from repstream.engine.routing.messages import ROWS_PER_MESSAGE, Standings, pack, senders_of, unpack

SHARDS = 5


def answers(draw, sender, tick):
    """Each row names its sender and receiver, and its purse says the same, if there is one."""
    sizes = [draw.choice([0, 0, 1, 3, ROWS_PER_MESSAGE - 2]) for _ in range(SHARDS)]
    rows = np.zeros(sum(sizes), layout.STANDING)
    rows["rater"], rows["ratee"] = sender, np.repeat(range(SHARDS), sizes)
    rows["score"] = (1 + sender + rows["ratee"] / 8) * draw.randrange(2)
    purses = rows["score"].copy() if rows["score"].any() else np.empty(0)
    receivers = np.array([size > 0 or draw.random() < 0.5 for size in sizes])
    whole = Standings(sender, tick, True, None, rows, purses)
    return Answers(whole, np.cumsum([0, *sizes]), receivers)


@pytest.mark.parametrize("seed", range(20))
def test_each_receiver_gets_its_rows_and_hears_of_its_senders_only_with_the_last(seed):
    draw = random.Random(seed)
    given = [answers(draw, sender, draw.choice([7, 7, 8])) for sender in range(SHARDS)]
    for each in given:
        own = each.take(each.whole.sender)
        assert own is None or set(own.rows["ratee"]) <= {each.whole.sender}
    sent = [(shard, unpack(pack(message))) for shard, message in addressed(given)]
    for shard, tick in np.ndindex(SHARDS, 9):
        told = [each for each in given if each.whole.tick == tick and each.receivers[shard]]
        heard = [each for to, each in sent if (to, each.tick) == (shard, tick)]
        rows = [each.whole.rows[each.whole.rows["ratee"] == shard] for each in told]
        assert b"".join(each.rows for each in heard) == b"".join(rows)
        assert senders_of(heard) == {each.whole.sender for each in told} - {shard}
        assert not senders_of(heard[:-1])
        for each in heard:
            assert len(each.rows) <= ROWS_PER_MESSAGE
            assert np.all(each.rows["score"] == (each.purses if len(each.purses) else 0))
