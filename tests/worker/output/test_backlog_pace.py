import pytest

from repstream.worker.output.backlog import BacklogPace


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
