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
    env = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": "", **variables}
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
    save = "from repstream.native import kernel_cache as k; k.save_used(k.PREBUILT)"
    assert run(package, save, NUMBA_CPU_NAME="generic") == "11 compiled"
    shutil.rmtree(package / "__pycache__")
    assert run(package) == "11 cached"

    (features,) = package.glob("native/machine_code/*/features.txt")
    features.write_text("+not-invented-yet")
    assert run(package) == "11 compiled"

    features.write_text("")
    edit(package / "engine/counting/far/callee.py", "10", "20")
    assert run(package) == "21 compiled"


def test_comments_docstrings_and_other_functions_compile_nothing(package):
    assert run(package) == "11 compiled"
    callee = package / "engine/counting/far/callee.py"
    edit(callee, "@leaf\ndef base():\n", '# Why.\n\n@leaf\ndef base():\n    """What."""\n')
    callee.write_text(callee.read_text() + "@leaf\ndef other():\n    return 3\n")
    edit(package / "engine/counting/far/constants.py", "\n", "\nUNUSED = 2\n")
    assert run(package) == "11 cached"


def test_fields_that_change_places_compile_again(package):
    (package / "pair.py").write_text(
        "from typing import NamedTuple\n"
        "from repstream.native.compiled import leaf\n"
        "class Pair(NamedTuple):\n    a: int\n    b: int\n"
        "@leaf\ndef first(pair):\n    return pair.a\n"
    )
    ask = "from repstream.pair import *; print(first(Pair(a=1, b=2)))"
    assert run(package, ask).endswith("\n1")
    edit(package / "pair.py", "a: int\n    b: int", "b: int\n    a: int")
    assert run(package, ask).endswith("\n1")


def test_bounds_checks_have_kernels_of_their_own(package):
    assert run(package, NUMBA_BOUNDSCHECK="0") == "11 compiled"
    assert run(package, NUMBA_BOUNDSCHECK="1") == "11 compiled"


def test_with_nowhere_to_write_it_compiles_in_memory_and_says_so_once(package, capfd):
    (package / "a-file").touch(0o666)
    assert run(package, NUMBA_CACHE_DIR=str(package / "a-file" / "kernels")) == "11 compiled"
    assert capfd.readouterr().err.count("set NUMBA_CACHE_DIR") == 1


def test_the_process_that_compiles_beside_a_worker_runs_to_its_end():
    """A worker shows none of its output, so a fault there would only cost time."""
    done = subprocess.run([sys.executable, "-m", "repstream.warm_up"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
