"""The manual's examples run, and what it lists exists."""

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
def test_the_readme_does_what_it_says(system):
    text, (publish, read) = PAGES[0].read_text(), blocks("README.md", "python")
    assert "import repstream" not in publish + read
    system.start_workers(preset="open")
    run_example(system, publish)
    system.wait()
    assert f"\n    {run_example(system, read)}" in text
    (with_our_client,) = blocks("docs/reading-scores.md", "python")
    assert "'shop'" in run_example(system, with_our_client)
    part = text[text.index("## The parts of the design") : text.index("## Against fakes")]
    commands = re.findall(r"`repstream (.*?)`", part)
    printed = "".join(system.run(*each.split()).stdout for each in commands).lower()
    assert all(word in printed for word in ("cutoff", "median", "sporas", "seller-8", "events/s"))


@pytest.mark.filterwarnings("error")
def test_the_examples_of_score_run(capsys):
    (code,), (shown,) = blocks("docs/python.md", "python"), blocks("docs/python.md", "text")
    exec(code, {})
    assert capsys.readouterr().out == shown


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
        re.findall(r"(?:`|^ {4}|(?<=```sh\n))repstream ([a-z-]+)", text, re.MULTILINE)
    ) <= set(COMMANDS)
    assert page.name in PAGES[0].read_text() or page == PAGES[0]
