"""Installs the peers into the user's cache folder, once. They are no dependencies of ours."""

import hashlib
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from bench.figures import BenchError, SkippedError
from bench.rig import output_of, say
from repstream.errors import RepstreamError
from repstream.local import jars

HERE = Path(__file__).parent


@cache
def quix_python() -> Path:
    lock = HERE / "quix.lock"
    folder = _folder("quix", lock.read_bytes() + sys.version.encode())
    python, done = folder / "bin" / "python", folder / "complete"
    if not (done.exists() and python.exists()):
        say("installing Quix Streams")
        try:
            output_of([sys.executable, "-m", "venv", "--clear", folder])
            output_of([python, "-m", "pip", "install", "--quiet", "--requirement", lock])
        except (BenchError, subprocess.TimeoutExpired) as error:
            raise SkippedError(f"pip could not install it, as `pip install -r {lock}`") from error
        done.touch()
    return python


@cache
def streams_classpath() -> str:
    sources, pins = sorted(HERE.glob("*.java")), (HERE / "streams.sha256").read_text()
    folder = _folder("streams", b"".join(map(Path.read_bytes, sources)) + pins.encode())
    done, javac = folder / "complete", shutil.which("javac")
    if not (done.exists() or javac):
        raise SkippedError("it needs a javac on PATH, version 17 or later")
    rows = (line.split() for line in pins.splitlines())
    try:
        paths = jars.fetch([jars.Jar(sha256, *name.split(":")) for sha256, name in rows])
    except RepstreamError as error:
        raise SkippedError(str(error)) from None
    classpath = os.pathsep.join(map(str, [folder, *paths]))
    if javac and not done.exists():
        say("compiling the Kafka Streams jobs")
        folder.mkdir(parents=True, exist_ok=True)
        output_of([javac, "--release", "17", "-cp", classpath, "-d", folder, *sources])
        done.touch()
    return classpath


def _folder(name: str, made_from: bytes) -> Path:
    digest = hashlib.sha256(made_from).hexdigest()[:12]
    return jars.cache_folder().parent / "bench" / f"{name}-{digest}"
