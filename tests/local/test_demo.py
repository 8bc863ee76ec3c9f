import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

DEMO = Path(__file__).parents[2] / "scripts" / "demo.py"


@pytest.mark.servers
def test_the_demo_makes_its_point_on_a_bare_machine_whatever_the_users_settings(tmp_path):
    (tmp_path / "repstream.toml").write_text('scale = "0..1"\n')
    bare = {"TMPDIR": str(tmp_path), "PATH": str(tmp_path)}  # no Java and no Redis of its own
    environment = os.environ | bare | {"REPSTREAM_PREFIX": "mine"}
    done = subprocess.run(
        [sys.executable, DEMO], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    plain, shown = re.search(r"plain average (\S+), with automod (\S+)\.", done.stdout).groups()
    assert float(shown) < float(plain) / 10
    assert len(re.findall(r"^ *[a-z]+ +[\d,]+ +\d\.\d\d( +\d+%){5}", done.stdout, re.M)) == 3
    assert not list(tmp_path.glob("repstream-demo-*"))
