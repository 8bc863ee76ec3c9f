"""Earlier releases, taken from git history, for benchmarks and tests to run beside this code."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from bench.figures import BenchError
from repstream.local.jars import cache_folder

ROOT = Path(__file__).parents[1]
RELEASES = {1: "ccb3dae", 2: "641e3ef"}  # by format version
LATEST = RELEASES[max(RELEASES)]


def environment_of(commit: str) -> dict[str, str]:
    """Variables under which `python -m repstream` runs that commit. It compiles only once."""
    folder = cache_folder().parent / "releases" / commit
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", commit, "stream"], cwd=ROOT, capture_output=True
        )
        if archive.returncode:
            raise BenchError(f"commit {commit} is missing; run `git fetch --unshallow`")
        folder.parent.mkdir(parents=True, exist_ok=True)
        unfinished = tempfile.mkdtemp(dir=folder.parent)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unfinished, filter="data")
        Path(unfinished).rename(folder)
    kernels = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "NUMBA_BOUNDSCHECK": "0"}
    return {"PYTHONPATH": str(folder / "stream"), **kernels}
