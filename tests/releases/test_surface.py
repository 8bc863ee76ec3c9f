"""What worked with a release still works. `record.py` made the files beside this one."""

import json
from pathlib import Path

import pytest

from tests.releases import record


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def as_released(ours, theirs):
    """Ours without the fields that were added since. Those must come last."""
    if isinstance(theirs, dict):
        assert list(ours)[: len(theirs)] == list(theirs)
        return {name: as_released(ours[name], value) for name, value in theirs.items()}
    if isinstance(theirs, list):
        return [as_released(*pair) for pair in zip(ours, theirs, strict=True)]
    return pytest.approx(ours, rel=0, abs=1e-9) if isinstance(ours, float) else ours


def test_seeded_simulations_give_the_same_bytes(released):
    assert record.simulations() == released["simulations"]


def test_scores_keep_their_values_and_their_order(released):
    assert as_released(record.scores(), released["scores"]) == released["scores"]


@pytest.mark.parametrize("part", [record.flags, record.api])
def test_every_name_is_still_there(released, part):
    ours = part()
    lost = {
        name: sorted({*words.split()} - {*ours[name].split()}) if name in ours else "all"
        for name, words in released[part.__name__].items()
    }
    assert {name: words for name, words in lost.items() if words} == {}
