"""Earlier releases, taken from git history, for tests to run beside this code."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pytest

from repstream.local.jars import cache_folder

RELEASES = {1: "ccb3dae", 2: "641e3ef"}  # by format version


def environment_of(commit):
    """Variables under which `python -m repstream` runs that commit. It compiles only once."""
    folder = cache_folder().parent / "releases" / commit
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", commit, "stream"], cwd=Path(__file__).parents[2], capture_output=True
        )
        if archive.returncode:
            pytest.fail(f"commit {commit} is missing; run `git fetch --unshallow`")
        folder.parent.mkdir(parents=True, exist_ok=True)
        unfinished = tempfile.mkdtemp(dir=folder.parent)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unfinished, filter="data")
        Path(unfinished).rename(folder)
    kernels = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "NUMBA_BOUNDSCHECK": "0"}
    return {"PYTHONPATH": str(folder / "stream"), **kernels}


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
