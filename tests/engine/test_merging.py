import numpy as np

from repstream.engine import layout
from repstream.engine.routing.merging import merged
from repstream.engine.routing.messages import (
    ROWS_PER_MESSAGE,
    Replies,
    Standings,
    pack,
    senders_of,
    unpack,
)


def answer(sender, tick, rows, *, complete=True, purse=None):
    table = np.zeros(rows, layout.STANDING)
    table["rater"] = sender
    purses = np.full(rows, purse) if purse else np.empty(0)
    return Standings(sender, tick, complete, None, table, purses)


def test_last_parts_of_one_tick_are_joined_as_far_as_they_fit_and_come_last():
    full = ROWS_PER_MESSAGE
    given = [
        answer(1, 7, 2),
        answer(2, 7, 0),
        answer(3, 7, full, complete=False),
        answer(3, 7, 1, purse=0.5),
        answer(4, 7, full - 2),
        answer(1, 8, 1),
        answer(2, None, 1),
        Replies(5, 6, True, np.ones(2, layout.REPLY)),
        Replies(1, 6, True, np.ones(1, layout.REPLY)),
    ]
    part, preview, *last, replies = (unpack(pack(each)) for each in merged(given))
    assert (part.complete, preview.tick) == (False, None)
    assert (senders_of([replies]), len(replies.rows)) == ({1, 5}, 3)
    assert [(each.tick, each.sender, *each.others) for each in last] == [
        (7, 1, 2, 3),
        (7, 4),
        (8, 1),
    ]
    assert (last[0].rows["rater"].tolist(), last[0].purses.tolist()) == ([1, 1, 3], [0, 0, 0.5])
