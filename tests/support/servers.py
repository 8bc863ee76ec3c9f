"""Helpers for tests that run real programs."""

import os
import shutil
import time

import pytest


def require_program(name):
    """The program's path. Without it the test is skipped, but fails in CI, which installs it."""
    path = shutil.which(name)
    if path is None:
        if os.environ.get("CI") == "true":
            pytest.fail(f"{name} is missing, and .ci/run should have installed it")
        pytest.skip(f"{name} is not installed")
    return path


def wait_for(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition} did not hold within {seconds} s"
        time.sleep(0.05)
    return value
