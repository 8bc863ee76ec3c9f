"""The package as users get it: built, installed into a new environment, and run elsewhere."""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from uv import find_uv_bin

from tests.support.servers import Up

ROOT = Path(__file__).parents[2]
LOCK = ROOT / "requirements.lock"
SOURCE = ROOT / "stream" / "repstream"
RATINGS = "rater,ratee,value,time\nann,shop,5,2024-03-01\nbob,shop,2,2024-03-02\n"


def run(*command, cwd, status=0):
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == status, done.stderr
    return done


def install(folder, requirement):
    uv = find_uv_bin()
    if not (folder / "env").exists():
        run(uv, "venv", "--python", sys.executable, "env", cwd=folder)
    run(uv, "pip", "install", "--python", "env", "--constraint", LOCK, requirement, cwd=folder)
    borrow_kernels(next(folder.glob("env/lib/*/site-packages/repstream")))
    return folder / "env" / "bin" / "repstream"


def borrow_kernels(installed):
    """Spare the compiler. Numba trusts a cached kernel if its source has the same size and time."""
    for source in SOURCE.rglob("*.py"):
        twin = installed / source.relative_to(SOURCE)
        if twin.exists() and twin.read_bytes() == source.read_bytes():
            twin.unlink()  # it may be a hard link into uv's cache
            shutil.copy2(source, twin)
    for part in SOURCE.iterdir():
        for cached in SOURCE.glob(f"__pycache__/kernels-*/{cache_name(part)}"):
            folder = installed / cached.parent.relative_to(SOURCE)
            shutil.copytree(cached, folder / cache_name(installed / part.name), dirs_exist_ok=True)


def cache_name(folder):
    """As Numba names the cache of a folder of source files."""
    return f"{folder.name}_{hashlib.sha1(bytes(folder)).hexdigest()}"


def replay(program, folder):
    (folder / "ratings.csv").write_text(RATINGS)
    command = [program, "replay", "ratings.csv", "--format=jsonl", "--set=secret=the same for both"]
    printed = run(*command, cwd=folder).stdout
    assert '"mean":3.5' in printed
    return printed


def through_up(program, folder):
    flags = ["--clock=events", "--set=secret=the same for both"]
    with Up(folder, *flags, "--no-console", program=[program], env={"PYTHONPATH": ""}) as up:
        run(program, "publish", "ratings.csv", "--watermarks", *up.flags, cwd=folder)
        run(program, "status", "--wait", *up.flags, cwd=folder)
        return run(program, "export", "--format=jsonl", *up.flags, cwd=folder).stdout


@pytest.mark.servers
def test_a_wheel_replays_alone_and_runs_up_with_its_extra(tmp_path):
    run(find_uv_bin(), "build", "--wheel", "--out-dir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    program = install(tmp_path, wheel)
    replayed = replay(program, tmp_path)

    refusal = run(program, "up", cwd=tmp_path, status=2).stderr
    assert "extra `local`" in refusal
    assert refusal.count("\n") == 1

    install(tmp_path, f"{wheel}[local]")
    assert through_up(program, tmp_path) == replayed


@pytest.mark.servers
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_git_runs_replay_and_up(tmp_path):
    commit = run("git", "rev-parse", "HEAD", cwd=ROOT).stdout.strip()
    program = install(tmp_path, f"repstream[local] @ git+{ROOT.as_uri()}@{commit}")
    assert replay(program, tmp_path) == through_up(program, tmp_path)


def test_the_lock_pins_every_dependency_and_names_no_registry():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [Requirement(line) for line in LOCK.read_text().splitlines()]
    assert not any(pin.url for pin in pins)
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            name = canonicalize_name(wanted.name)
            if name != "repstream":
                assert name in versions, f"{name} is not in the lock: run `make lock`"
                assert versions[name] in wanted.specifier, f"{name} changed: run `make lock`"
