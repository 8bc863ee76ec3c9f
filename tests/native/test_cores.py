import threading

import numpy as np
import pytest

from repstream.native import cores
from repstream.native.cores import in_parts, pipeline, side_by_side


@pytest.fixture(autouse=True)
def _one_helper(monkeypatch):
    monkeypatch.setattr(cores, "_HELPERS", 1)


def test_two_items_are_worked_on_at_once_and_come_back_in_order():
    both = threading.Barrier(2, timeout=30)
    assert side_by_side(lambda item: (both.wait(), item)[1], "abcd") == list("abcd")


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_fault_on_either_thread_is_raised_once_the_other_has_ended(in_caller):
    caller, both, ended = threading.current_thread(), threading.Barrier(2, timeout=30), []

    def work(item):
        both.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise KeyError(item)
        threading.Event().wait(0.05)
        ended.append(item)

    with pytest.raises(KeyError):
        side_by_side(work, [0, 1])
    assert len(ended) == 1


@pytest.mark.parametrize("rows", [[], [0], [1] * 50_000, [10**6, 1, 1, 10**6], [19_999, 1, 1]])
def test_parts_cover_every_item_once(rows):
    items = np.arange(len(rows))
    parts = in_parts(items.__getitem__, np.array(rows, np.int32))
    assert np.concatenate(parts).tolist() == items.tolist()
    assert (len(parts) > 1) == (sum(rows) > 20_000)


def test_a_pipeline_has_every_step_at_work_at_once_and_keeps_the_order():
    all_three, drawn, collected = threading.Barrier(3, timeout=30), [], []

    def step(meeting_at):
        return lambda item: (item == meeting_at and all_three.wait(), item)[1]

    def items():
        for item in map(step(2), range(100)):
            drawn.append(item)
            assert len(drawn) - len(collected) <= 10
            yield item

    pipeline(items(), step(1), step(0), collected.append)
    assert collected == list(range(100))


@pytest.mark.parametrize("helpers", [0, 1])
@pytest.mark.parametrize("failing", range(4))
def test_a_pipeline_collects_all_that_came_before_a_fault(monkeypatch, helpers, failing):
    monkeypatch.setattr(cores, "_HELPERS", helpers)
    steps, collected = [int] * 4, []
    steps[failing] = lambda item: item if item < 20 else {}[item]
    with pytest.raises(KeyError, match="20"):
        pipeline(map(steps[0], range(50)), *steps[1:3], lambda it: collected.append(steps[3](it)))
    assert collected == list(range(20))
