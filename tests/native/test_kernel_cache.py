"""A kernel is compiled again when anything that it reaches has changed, and only then."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import repstream

KERNELS = {
    "engine/counting/far/__init__.py": "",
    "engine/counting/far/constants.py": "STEP = 1\n",
    "engine/counting/far/callee.py": (
        "from repstream.engine.counting.far.constants import STEP\n"
        "from repstream.native.compiled import leaf\n"
        "@leaf\ndef base():\n    return 10 + STEP\n"
    ),
    "engine/scoring/caller.py": (
        "from repstream.engine.counting.far import (\n    callee as inner,\n)\n"
        "from repstream.native.compiled import kernel\n"
        "@kernel\ndef total():\n    return inner.base()\n"
    ),
}
PROGRAM = (
    "from repstream.engine.scoring.caller import total\n"
    "print(total(), 'cached' if total.stats.cache_hits else 'compiled')"
)


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "one" / "repstream"
    shutil.copytree(
        Path(repstream.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, source in KERNELS.items():
        (copy / name).parent.mkdir(exist_ok=True)
        (copy / name).write_text(source)
    return copy


def run(package, afterwards="", **variables):
    env = os.environ | {"NUMBA_CACHE_DIR": "", **variables}
    command = [sys.executable, "-B", "-c", f"{PROGRAM}\n{afterwards}"]
    return subprocess.check_output(command, cwd=package.parent, env=env, text=True).strip()


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_change_in_any_folder_reaches_the_caller(package):
    assert run(package) == "11 compiled"
    edit(package / "engine/counting/far/callee.py", "10", "20")
    assert run(package) == "21 compiled"
    edit(package / "engine/counting/far/constants.py", "1", "2")
    assert run(package) == "22 compiled"

    edit(package / "engine/shard.py", "shard", "part")
    moved = package.parent.rename(package.parents[1] / "two") / "repstream"
    assert run(moved) == "22 cached"


def test_prebuilt_kernels_serve_only_the_same_source_on_a_processor_that_can_run_them(package):
    save = "from repstream.native import kernel_cache as k; k.save_used(k.prebuilt.FOLDER)"
    assert run(package, save, NUMBA_CPU_NAME="generic") == "11 compiled"
    shutil.rmtree(package / "__pycache__")
    assert run(package) == "11 cached"

    (features,) = package.glob("native/machine_code/*/features.txt")
    features.write_text("+not-invented-yet")
    assert run(package) == "11 compiled"

    features.write_text("")
    edit(package / "engine/counting/far/callee.py", "10", "20")
    assert run(package) == "21 compiled"
