"""The manual's examples run, and what it lists exists."""

import json
import re
import subprocess
import sys

import pytest

from repstream.cli.main import COMMANDS
from repstream.config import load_settings
from scripts.generate import generated
from tests.support.manual import ROOT, blocks, on_system

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_example(system, code):
    command = [sys.executable, "-c", on_system(system, code)]
    return subprocess.check_output(command, env=system.environment(), text=True, timeout=120)


@pytest.mark.servers
def test_plain_clients_do_what_the_readme_says(system):
    publish, read = (code for code in blocks("README.md", "python") if ".score(" not in code)
    assert "import repstream" not in publish + read
    system.start_workers(clock="wall", preset="earned")
    run_example(system, publish)
    system.wait()
    shown = run_example(system, read)
    assert shown in (ROOT / "README.md").read_text()
    (with_our_client,) = blocks("docs/reading-scores.md", "python")
    assert f"'score': {json.loads(shown)['score']}" in run_example(system, with_our_client)


@pytest.mark.filterwarnings("error")
def test_the_examples_of_score_run(tmp_path, monkeypatch, capsys):
    (code,), (shown,) = blocks("docs/python.md", "python"), blocks("docs/python.md", "text")
    exec(code, names := {})
    assert capsys.readouterr().out == shown
    monkeypatch.chdir(tmp_path)
    names["reviews"].to_csv("reviews.csv")
    (code,) = (code for code in blocks("README.md", "python") if ".score(" in code)
    exec(code, {})
    assert "teashop" in capsys.readouterr().out


def test_the_generated_tables_and_schemas_are_current():
    stale = [path.name for path, text in generated().items() if path.read_text() != text]
    assert stale == [], "run python -m scripts.generate"


def test_the_sample_settings_load(tmp_path):
    (tmp_path / "sample.toml").write_text(*blocks("docs/settings.md", "toml"))
    assert load_settings(config_file=tmp_path / "sample.toml").scores == ("ata", "weighted")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_is_in_the_readme_and_its_commands_exist(page):
    text = page.read_text()
    assert set(
        re.findall(r"(?:`|^ {4}|(?<=```sh\n))repstream ([a-z]+)", text, re.MULTILINE)
    ) <= set(COMMANDS)
    assert page.name in PAGES[0].read_text() or page == PAGES[0]
