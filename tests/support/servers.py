"""Helpers for tests that run real programs."""

import contextlib
import math
import os
import select
import shutil
import subprocess
import sys
import time
import urllib.request

import psutil
import pytest

from repstream.local.process import Guard


def require_program(name):
    """The program's path. Without it the test is skipped."""
    path = shutil.which(name)
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


def wait_for(condition, seconds=60, pause=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition} did not hold within {seconds} s"
        time.sleep(pause)
    return value


def repstream(*words, cwd, env=None, status=0):
    """Run a command in a process of its own, and require this exit status."""
    command = [sys.executable, "-m", "repstream", *words]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == status, done.stderr
    return done


def metric(address, name):
    """The highest of a worker's series of this name, or NaN before its first measurement."""
    with urllib.request.urlopen(f"http://{address}/metrics", timeout=10) as page:
        lines = page.read().decode().splitlines()
    return max(
        (float(line.split()[-1]) for line in lines if line.startswith(name)), default=math.nan
    )


def alive(processes):
    """Those of these psutil processes that have not ended. A zombie has."""
    living = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


class Up:
    """`repstream up` on free ports. Entering waits for its ready line, kept in `ready` by name."""

    def __init__(self, folder, *flags, program=(sys.executable, "-m", "repstream"), env=None):
        self.folder = folder / ".repstream"
        self._errors = folder / "up.err"
        self._guard = Guard()
        ports = ["--kafka-port=0", "--redis-port=0", "--console-port=0"]
        with self._errors.open("w") as errors:
            self.process = subprocess.Popen(
                [*program, "up", *ports, *flags],
                cwd=folder,
                env=os.environ | (env or {}),
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                process_group=self._guard.group,
            )

    def __enter__(self):
        try:
            assert select.select([self.process.stdout], [], [], 300)[0], self.errors()
            line = self.process.stdout.readline()
            assert line.startswith("ready "), self.errors()
        except BaseException:
            self.__exit__()
            raise
        self.ready = dict(word.split("=", 1) for word in line.split()[1:])
        self.flags = ["--broker", self.ready["broker"], "--redis", self.ready["redis"]]
        return self

    def __exit__(self, *_):
        self._guard.kill_group()
        self.process.communicate()

    def errors(self):
        return self._errors.read_text()

    def children(self, word=None):
        """The processes that it started, or those with this word in their command."""
        found = []
        for child in alive(psutil.Process(self.process.pid).children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                if word is None or word in child.cmdline():
                    found.append(child)
        return found
