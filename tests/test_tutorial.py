"""The tutorial's commands run on real servers, and print what it shows."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.manual import ROOT, blocks, on_system
from tests.support.servers import wait_for

PAGE = "docs/tutorial.md"
STEP = re.compile(r"```sh\n(.*?)```\n(?:```text\n(.*?)```)?", re.DOTALL)


def shows(printed, shown):
    """Whether the output ends as the page says. There, `...` stands for the rest of a line."""
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    pattern = "\n".join(re.escape(" ".join(line.split())) for line in shown.splitlines())
    return re.search("^" + pattern.replace(r"\.\.\.", ".*") + r"\Z", "\n".join(lines), re.MULTILINE)


@pytest.mark.servers
def test_the_tutorial_prints_what_it_shows(system):
    (start, _), *steps = STEP.findall((ROOT / PAGE).read_text())
    # A worker on the shared servers stands in for `up`, with the page's own secret and flags.
    secret, flags = re.fullmatch(r"REPSTREAM_SECRET=(\S+) repstream up (.*)\n", start).groups()
    worker = system.start_worker(*shlex.split(flags), secret=secret)
    wait_for(lambda: worker.poll() is not None or "working on" in worker.log.read_text(), 240)
    assert worker.poll() is None
    (system.folder / "page.py").write_text(on_system(system, *blocks(PAGE, "python")))
    second_terminal = system.environment()
    del second_terminal["REPSTREAM_SECRET"], second_terminal["REPSTREAM_CLOCK"]
    second_terminal["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    wrong = []
    for commands, shown in steps:
        done = subprocess.run(
            ["bash", "-ec", commands],
            env=second_terminal,
            cwd=system.folder,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stderr
        if shown and not shows(done.stdout, shown):
            wrong.append(f"{commands}printed:\n{done.stdout}")
    assert any(shown for _, shown in steps)
    assert not wrong, "\n".join(wrong)
