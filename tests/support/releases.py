"""Comparing this code's results with an earlier release's."""

import pytest

from bench.releases import RELEASES, environment_of

__all__ = ["RELEASES", "assert_holds", "environment_of"]


def assert_holds(ours, released):
    """Every released field has its value, to 1e-9. Later releases may add fields."""
    if isinstance(released, dict):
        for name, value in released.items():
            assert_holds(ours[name], value)
    elif isinstance(released, list):
        for mine, theirs in zip(ours, released, strict=True):
            assert_holds(mine, theirs)
    elif isinstance(released, float):
        assert ours == pytest.approx(released, rel=0, abs=1e-9)
    else:
        assert ours == released
