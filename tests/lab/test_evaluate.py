import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import redirect_stdout

import pytest

from repstream.cli.main import main
from repstream.lab.evaluation import study

QUICK = ["evaluate", "--quick", "--method", "weighted,median"]
ATTACKS = "burst,big-order,new-seller,exit-scam,dear-fraud,fresh-identity,boom,liars-complementary"


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate") / "made"
    with redirect_stdout(io.StringIO()) as out:
        assert main([*QUICK, "--attack", ATTACKS, "--out", str(folder)]) == 0
    return folder, out.getvalue()


def figures(text):
    return {(e["method"], e["measure"]): e for e in map(json.loads, text.splitlines())}


def test_wins_and_losses_are_both_in_the_figures(quick):
    found = {
        key: e["value"] for key, e in figures((quick[0] / "figures.jsonl").read_text()).items()
    }
    # 60 days' worth of the lowest rating is 60/425 of all, against a mean near 0.92.
    assert found["plain_mean", "burst"] == pytest.approx(0.13, abs=0.03)
    assert found["guarded", "burst"] < found["plain_mean", "burst"] / 3
    assert found["plain_mean", "new-seller"] == pytest.approx(0.46, abs=0.12)
    assert found["weighted", "big-order"] > 10 * found["plain_mean", "big-order"]
    assert found["weighted", "dear-fraud"] < found["guarded", "dear-fraud"] - 0.1
    assert 20 < found["guarded", "exit-scam"] < 50
    assert found["plain_mean", "undisturbed"] > found["median", "undisturbed"]
    assert found["plain_mean", "auc"] > 0.7
    assert found["follow", "gap@1"] < 0.03
    assert (found["exact", "gap@1"], found["accumulation", "gap@1"]) == (0, None)


def test_every_table_of_hidden_scores_shows_the_plain_mean(quick):
    assert quick[1].count("\nplain_mean ") == quick[1].count("\nguarded ") == 6


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_draws_every_plot_and_the_page_fits(quick, tmp_path):
    shutil.copy(quick[0] / "index.html", tmp_path)
    (tmp_path / "frame.html").write_text(
        '<iframe src="index.html" width="400" onload="const page = this.contentDocument;'
        "document.title = [[...page.images].filter(each => each.naturalWidth).length,"
        "page.querySelectorAll('table').length, page.documentElement.scrollWidth <= 400]"
        '"></iframe>'
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (os.geteuid() == 0)
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/u",
    ]
    done = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "<title>7,8,true</title>" in done.stdout


def test_a_log_is_attacked_where_it_is_lively(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(study, "PACES", ())
    rows = [f"u{n},{'ab'[n % 2]},{n % 2 * 10},{1.6e9 + n * 86400}" for n in range(400)]
    (tmp_path / "log.csv").write_text("\n".join([*rows, "late,b,10,1700000000"]))
    reading = [str(tmp_path / "log.csv"), "--columns", "rater,ratee,value,time", "--scale=0..10"]
    assert main([*QUICK, *reading, "--attack", "burst,exit-scam", "--format", "jsonl"]) == 0
    out, err = capsys.readouterr()
    found = figures(out)
    assert [found["plain_mean", name]["data"] for name in ("auc", "undisturbed")] == [
        "log",
        "simulated",
    ]
    assert found["plain_mean", "auc"]["value"] == 1
    assert found["plain_mean", "highest-all-negative"]["value"] == 0
    assert found["plain_mean", "burst"]["value"] == pytest.approx(30 / 230, abs=0.005)
    assert "scenarios end on 2021-10-17" in err


@pytest.fixture
def labelled(tmp_path):
    """Regular buyers like shop a and dislike b. Then 50 new accounts bad-mouth a."""
    rows = [
        f"u{n % 40},{shop}{n % 3 * (shop == 'c') or ''},{1 if shop == 'b' else 5},{n * 86400},0"
        for n in range(20_000, 20_200)
        for shop in "abc"
    ]
    rows += [f"new{n},a,1,{20_199 * 86400},yes" for n in range(50)]
    (tmp_path / "log.csv").write_text("\n".join(["buyer,seller,rating,time,spam", *rows]))
    return ["evaluate", "--quick", "--method=median", str(tmp_path / "log.csv")]


def test_a_log_leads_with_stars_then_the_budget_and_its_known_fakes(labelled, tmp_path, capsys):
    flags = ["--attack=budget,one-trade", "--labels=spam", "--out", str(tmp_path)]
    assert main([*labelled, *flags]) == 0
    titles = [line for line in capsys.readouterr().out.splitlines() if line.endswith("(your log)")]
    assert titles[0] == "Shift in stars (your log)"
    assert titles[3:5] == ["Worst shift for a fixed budget (your log)", "Known fakes (your log)"]
    found = {k: e["value"] for k, e in figures((tmp_path / "figures.jsonl").read_text()).items()}
    assert found["earned", "worst-shift"] < found["plain_share", "worst-shift"]
    assert found["plain_mean", "worst-shift"] > found["plain_mean", "one-trade"] > 0.15
    assert found["earned", "scam-fall"] == found["earned", "scam"] > 0.1
    assert 80 < found["all", "one-trade.cost"] <= 122
    assert found["plain_mean", "weight-share"] == pytest.approx(50 / 650, abs=1e-6)
    assert found["earned", "weight-share"] < 0.02
    assert (found["plain_mean", "weight-auc"], found["median", "weight-auc"]) == (0.5, None)
    assert found["earned", "weight-auc"] > 0.9
    assert found["plain_mean", "fakes-shift"] == pytest.approx(50 / 250 / 5)


@pytest.mark.parametrize(("column", "words"), [("spma", "spam"), ("buyer", "holds 'u0'")])
def test_labels_that_cannot_be_read_are_refused(labelled, capsys, column, words):
    assert main([*labelled, "--labels", column]) == 2
    assert words in capsys.readouterr().err


def test_a_log_too_small_to_measure_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(study, "PACES", ())
    (tmp_path / "log.csv").write_text("buyer,seller,rating,time\nann,shop,5,2024-03-01\n")
    flags = ["--attack", "farm,exit-scam,fresh-identity,budget", "--out", str(tmp_path)]
    assert main([*QUICK, str(tmp_path / "log.csv"), *flags]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "No active seller was fit for: budget, farm, exit-scam, fresh-identity." in out
    assert "From 0 ratings" in out
    assert out.startswith(f"Verdict on {tmp_path / 'log.csv'} There is too little data")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "net"], "no place on 0..1"),
        (["--method", "medain"], "did you mean 'median'"),
        (["--attack", "rnig"], "did you mean 'ring'"),
        (["--attack", "budgte"], "did you mean 'budget'"),
        (["--labels", "fake"], "--labels needs a FILE"),
        (["--seeds", "0"], "--seeds must be"),
        (["missing.csv"], "missing.csv"),
        (["--out", "file/folder"], "cannot write to file/folder"),
    ],
)
def test_refuses_in_one_line_before_the_work(capsys, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(["evaluate", *flags]) == 2
    err = capsys.readouterr().err
    assert (err.count("\n"), words in err) == (1, True)


def test_a_page_needs_the_extra(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["evaluate", "--out", str(tmp_path)]) == 2
    assert "repstream[lab]" in capsys.readouterr().err
