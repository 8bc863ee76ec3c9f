"""The package as users get it: built, installed into a new environment, and run elsewhere."""

import ast
import importlib
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from inspect import ismodule
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from uv import find_uv_bin

from repstream.cli.main import main
from repstream.native.dispatch import Kernel
from repstream.settings.presets import PRESETS
from tests.support.servers import Up

ROOT = Path(__file__).parents[2]
LOCK = ROOT / "requirements.lock"
SOURCE = ROOT / "stream" / "repstream"
RATINGS = "rater,ratee,value,time,item\nann,shop,5,2024-03-01,cup\nbob,shop,2,2024-03-02,pot\n"
OPEN = "--preset=open", "--set=items=true"


def run(*command, cwd, status=0, env=None):
    inherited = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    variables = inherited | {"NUMBA_CACHE_DIR": str(cwd / "compiled")} | (env or {})
    done = subprocess.run(
        command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == status, done.stderr
    return done


def install(folder, requirement, env=None):
    uv = find_uv_bin()
    if not (folder / "env").exists():
        run(uv, "venv", "--python", sys.executable, "env", cwd=folder)
    flags = "--python", "env", "--constraint", LOCK
    run(uv, "pip", "install", *flags, requirement, cwd=folder, env=env)
    return folder / "env" / "bin" / "repstream"


def replay(program, folder, *flags, file="ratings.csv"):
    (folder / "ratings.csv").write_text(RATINGS)
    command = [program, "replay", file, "--format=jsonl", "--set=secret=the same for both", *flags]
    return run(*command, cwd=folder).stdout


def outermost_kernels():
    """Those that a plain function names, since only Python's calls need machine code."""
    found = set()
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__main__.py"}:
        text = path.read_text()
        if not re.search(r"repstream\.(engine|scores|native|events)", text):
            continue
        name = ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)
        scope = vars(importlib.import_module(name))
        for node in ast.parse(text).body:
            if isinstance(scope.get(getattr(node, "name", "")), Kernel):
                continue
            for each in ast.walk(node):
                value = scope.get(each.id) if isinstance(each, ast.Name) else None
                if isinstance(each, ast.Attribute) and ismodule(
                    at := scope.get(ast.unparse(each.value))
                ):
                    value = vars(at).get(each.attr)
                if isinstance(value, Kernel):
                    found.add(f"{value.__module__.removeprefix('repstream.')}.{value.__name__}")
    return found


def assert_same_bytes_as_here(program, folder, capsys):
    log = str(folder / "log.jsonl")
    assert main(["simulate", "--ratings=3000", "--sellers=20", "--attack=ring", "--out", log]) == 0
    for flags in ([], *([f"--preset={name}"] for name in PRESETS)):
        capsys.readouterr()
        main(["replay", log, "--format=jsonl", "--set=secret=the same for both", *flags])
        assert replay(program, folder, *flags, file=log) == capsys.readouterr().out != ""


def through_up(program, folder):
    flags = ["--clock=events", "--set=secret=the same for both", *OPEN]
    env = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": str(folder / "compiled")}
    with Up(folder, *flags, "--no-console", program=[program], env=env) as up:
        run(program, "publish", "ratings.csv", "--watermarks", *up.flags, cwd=folder)
        run(program, "status", "--wait", *up.flags, cwd=folder)
        return run(program, "export", "--format=jsonl", *up.flags, cwd=folder).stdout


@pytest.mark.servers
def test_a_wheel_replays_alone_and_runs_up_with_its_extra_and_never_compiles(tmp_path, capsys):
    # A build for this processor takes the kernels that the other tests have compiled.
    cache = os.environ.get("NUMBA_CACHE_DIR") or str(SOURCE / "__pycache__")
    env = {"BUILD_KERNELS": "native", "NUMBA_CACHE_DIR": cache}
    flags = "--python", sys.executable, "--out-dir", tmp_path
    run(find_uv_bin(), "build", *flags, ROOT, cwd=tmp_path, env=env)
    (wheel,) = tmp_path.glob("*.whl")
    assert f"-cp3{sys.version_info.minor}-" in wheel.name
    assert not wheel.name.endswith("-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        carried = {Path(name).name.rpartition("-")[0] for name in archive.namelist()}
    assert outermost_kernels() - carried == set(), "scripts/compile_kernels.py must reach these"

    program = install(tmp_path, wheel)
    replayed = replay(program, tmp_path, *OPEN)
    assert '"mean":3.5' in replayed
    assert_same_bytes_as_here(program, tmp_path, capsys)

    refusal = run(program, "up", cwd=tmp_path, status=2).stderr
    assert "extra `local`" in refusal
    assert refusal.count("\n") == 1

    install(tmp_path, f"{wheel}[local]")
    assert through_up(program, tmp_path) == replayed
    assert not list(tmp_path.glob("compiled/*/*.kernel"))


@pytest.mark.slow
@pytest.mark.servers
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_git_has_portable_kernels_that_give_the_same_bytes(tmp_path, capsys):
    commit = run("git", "rev-parse", "HEAD", cwd=ROOT).stdout.strip()
    requirement = f"repstream[local] @ git+{ROOT.as_uri()}@{commit}"
    program = install(tmp_path, requirement, {"NUMBA_CACHE_DIR": ""})
    assert_same_bytes_as_here(program, tmp_path, capsys)
    assert replay(program, tmp_path, *OPEN) == through_up(program, tmp_path)
    assert not list(tmp_path.glob("compiled/*/*.kernel"))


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


@pytest.mark.slow
def test_the_images_build_installs_only_what_the_lock_names(tmp_path):
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", "")
    (line,) = re.findall(r"^RUN (.+)", dockerfile, re.M)
    script = line.replace("/opt/", f"{tmp_path}/").replace("python -m", f"{sys.executable} -m")
    said = run("sh", "-c", script, cwd=ROOT, env={"BUILD_KERNELS": "none", "RUST_LOG": "uv=debug"})
    chosen = set(re.findall(r"Selecting: ([\w.-]+==\S+)", said.stderr))
    assert any(each.startswith("hatchling==") for each in chosen)
    assert chosen <= {line.split()[0] for line in LOCK.read_text().splitlines()}
    assert (
        "repstream" in run(tmp_path / "repstream/bin/repstream", "--version", cwd=tmp_path).stdout
    )
