import numpy as np
import pytest

from repstream.worker.output.turns import BacklogPace, DueRows

NOBODY = np.empty(0, np.int64)
NEWS = np.array([3, 3999])


def after_a_tick(sellers):
    due = DueRows()
    due.add(NOBODY, of=sellers)
    due.start_tick()
    return due


def writes(due, changed, live=True):
    found = []
    while due:
        found.append(due.take(changed, live=live).tolist())
    return found


def test_beside_live_news_a_tick_goes_out_in_slices_and_reaches_everyone_once():
    found = writes(after_a_tick(4000), NEWS)
    assert found[0] == [*range(500), 3999]
    assert len(found) == 8
    assert sorted(seller for write in found for seller in write) == list(range(4000))


@pytest.mark.parametrize(("changed", "live"), [(NOBODY, True), (NEWS, False)])
def test_otherwise_it_goes_out_whole(changed, live):
    assert writes(after_a_tick(4000), changed, live) == [list(range(4000))]


def test_a_tick_that_overtakes_the_last_is_not_sliced():
    due = after_a_tick(4000)
    due.take(NEWS, live=True)
    due.start_tick()
    assert len(writes(due, NEWS)) == 1
    due.start_tick()
    assert len(writes(due, NEWS)) == 8


def test_a_tick_for_every_write_starves_nobody():
    due, written = after_a_tick(12_000), set()
    for _ in range(3):
        written.update(due.take(NOBODY, live=True).tolist())
        due.start_tick()
    assert written == set(range(12_000))


def test_a_seller_who_is_added_is_due_alone():
    due = after_a_tick(10)
    writes(due, NOBODY)
    due.add(np.array([11]), of=20)
    assert writes(due, np.array([2, 19])) == [[11]]


def first_second(is_due):
    return next(second for second in range(1000, 2000) if is_due(second))


@pytest.mark.parametrize(
    ("pass_s", "hidden_after", "tick_after"),
    [(0.1, 11, 31), (2, 21, 31), (5, 51, 51), (60, 121, 121)],
)
def test_a_costly_pass_earns_a_longer_rest_up_to_two_minutes(pass_s, hidden_after, tick_after):
    pace = BacklogPace(0)
    pace.began_pass(1000 - pass_s)
    pace.took_tick(1000)
    pace.wrote(1000)
    assert first_second(pace.hidden_is_due) == 1000 + hidden_after
    assert first_second(pace.tick_is_due) == 1000 + tick_after


def test_catching_up_forgets_what_the_last_pass_cost():
    pace = BacklogPace(0)
    pace.wrote(900)
    pace.caught_up(1000)
    assert first_second(pace.hidden_is_due) == 1011
