"""Each experiment gives what a correct implementation should, within its sampling error."""

import os
import shutil
import subprocess

import numpy as np
import pytest

from repstream.cli.main import main
from repstream.lab.experiments.rig import OURS, PAPER
from repstream.lab.experiments.suite import EXPERIMENTS, page_of, run_experiment

EXPECTED = {  # for each finding, its value and tolerance
    "stuffing": [(1.364, 0.02), (0.487, 0.03)],
    "flooding": [(2 / 3, 1e-9)],
    "frequency_filter": [(0.155, 0.001)],
    "both_filters": [(0.795, 0.001), (0.465, 0.001)],
    "hiper": [(12.4318, 0.15), (0.806048, 0.004), (0.834545, 0.008), (1 / 7, 0.06)],
    "premiums": [(0.230259, 1e-6), (0.09, 1e-6), (0.128093, 1e-6)],
    "bootstrap": [(1830, 100), (5970, 200), (17_800, 600)],
    "abuse": [(139, 6), (47, 4), (0.466667, 0.002)],
    "collusion": [(1950, 15), (1810, 15), (900, 50), (625, 50), (2100, 50), (2000, 50)],
}


@pytest.fixture(scope="module")
def results():
    return {name: run_experiment(name, seed=1) for name in EXPERIMENTS}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_findings(results, name):
    wanted = [pytest.approx(value, abs=tolerance) for value, tolerance in EXPECTED[name]]
    assert [finding.ours for finding in results[name].findings] == wanted


def test_hipers_expected_scores(results):
    formulas = [finding.formula for finding in results["hiper"].findings[:3]]
    assert formulas == pytest.approx([12.4318, 0.806048, 0.834545], rel=5e-6)


def test_the_command_writes_the_same_page_for_the_same_seed(tmp_path, capsys):
    for folder in ("a/new", "b"):
        assert main(["experiments", "flooding", "--out", str(tmp_path / folder)]) == 0
        assert "0.6667" in capsys.readouterr().out
    assert (tmp_path / "a/new/index.html").read_bytes() == (tmp_path / "b/index.html").read_bytes()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_a_browser_shows_the_paper_beside_ours_in_every_plot(results, tmp_path):
    from matplotlib.colors import to_rgb
    from matplotlib.image import imread

    page, shot = tmp_path / "index.html", tmp_path / "page.png"
    page_of(results, seed=1).write(page)
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [f"--disable-{each}" for each in quiet] + ["--no-sandbox"] * (os.geteuid() == 0)
    flags += [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={tmp_path}",
        "--window-size=900,7000",
    ]
    subprocess.run(
        ["chromium", *flags, f"--screenshot={shot}", page.as_uri()],
        check=True,
        capture_output=True,
        timeout=120,
    )
    pixels = imread(shot)[..., :3]

    def lines_with(colour):
        return np.flatnonzero((np.abs(pixels - colour).max(axis=2) < 0.02).any(axis=1))

    ours, solid = lines_with(to_rgb(OURS["color"])), np.array(to_rgb(PAPER["color"]))
    paper = np.union1d(lines_with(solid), lines_with(0.85 + 0.15 * solid))
    plots = np.split(ours, np.flatnonzero(np.diff(ours) > 200) + 1)
    assert len(plots) == len(EXPERIMENTS)
    assert all(np.any((plot[0] <= paper) & (paper <= plot[-1])) for plot in plots)
