"""`methods`, `calculate`, `pseudonym`, and the viewer's flags on `replay`."""

import json
from pathlib import Path

import pytest

from repstream.cli.main import main
from repstream.scores.catalogue import catalogue
from repstream.scores.pseudonyms import disguised, pseudonym
from repstream.scores.public import RULES
from repstream.scores.registry import BUILT_IN, methods, viewer_methods

TABLE = "rater,ratee,value,time\n" + "".join(
    f"{row},2024-03-01\n" for row in ("a,b,1", "a,c,0.6", "b,z,0.8", "c,z,0.6")
)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Gives the records that a command prints, or its error."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(TABLE)

    def run(line, status=0):
        assert main([*line.split(), "--format=jsonl"]) == status
        out, err = capsys.readouterr()
        return err if status else [json.loads(each) for each in out.splitlines()]

    return run


def test_methods_lists_every_method_with_its_settings(run, capsys):
    rows = run("methods --set memory=7")
    assert [row["name"] for row in rows] == [*BUILT_IN, *methods(), *viewer_methods(), *RULES]
    assert all(row["source"] and row["summary"] and row["use"] for row in rows)
    assert [
        (each["name"], each["value"])
        for each in run("methods rolling --set memory=7")[0]["settings"]
    ] == [("memory", "7")]
    assert main(["methods"]) == 0
    assert "ata_gamma=1 " in capsys.readouterr().out


def test_the_manual_names_every_method():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    entries = [entry for entry in catalogue() if entry.kind in ("optional", "on_request")]
    assert [each.name for each in entries if f"`{each.name}`" not in manual] == []


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("bias --unfair 0.27 --mean 4 --scale 0..9", {"mean_shift": 1.35}),
        (f"bias --unfair {3 / 11} --mean 4 --scale 0..9", {"median_shift": 0.488776}),
        ("bias --unfair 0.45 --mean 4 --scale 0..9", {"median_shift": 1.335178}),
        ("bias --unfair 0.5 --mean 4 --scale 0..9", {"median_shift": 5}),
        ("flooding --colluders 10 --fair 5", {"unfair_share": 0.666667}),
        ("filter --unfair 0.1", {"unfair_share": 0.155280, "at_least": 0.111111, "at_most": 0.2}),
        ("fees --error 0.1 --fake-positives 1", {"quality": 0.95}),
        ("fees --error 0.1 --fake-positives 1 --fake-negatives 0.5", {"quality": 0.76}),
        ("fees --error 0.1 --set buyer_fee=0.05", {"premium": 0}),
        ("strategizing --error 0.5", {"fakes": 0.049787, "pays_below": 0.156518}),
        ("strategizing --error 0.5 --fakes 0.05", {"profit": 2.611306, "pays": True}),
        ("strategizing --error 0.5 --fakes 0.16", {"pays": False}),
        ("strategizing --error 0.000001", {"pays": False}),
    ],
)
def test_calculate(run, line, expected):
    found = run(f"calculate {line}")[0]
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=5e-7)


def test_calculate_tells_which_attack_pays(run):
    def paying(flags):
        return {
            row["curve"]: (row["stuffing_pays"], row["bad_mouthing_pays"])
            for row in run(f"calculate fees {flags}")
        }

    neither = False, False
    assert paying("--error 0.1 --slope 2") == {
        "safe": neither,
        "log": (False, True),
        "linear": neither,
        "yours": (True, True),
    }
    assert paying("--error 0.1 --set buyer_fee=0.15")["linear"] == (False, True)


def test_pseudonyms(run, monkeypatch):
    assert "REPSTREAM_SECRET" in run("pseudonym shop t1 --no-score", status=2)
    monkeypatch.setenv("REPSTREAM_SECRET", "s")
    names = [row["pseudonym"] for row in run("pseudonym shop t1 t2 t1 --no-score")]
    assert names[0] == names[2] == "bej2ubep2zaolm6t2t264hqs"
    assert len({*names, pseudonym("other", "shop", "t1"), pseudonym("s", "shopt", "1")}) == 4
    assert disguised({"seller": "shop", "score": 0.91234, "ratings_at_least": 5}, 2) == {
        "score": 0.91,
        "ratings_at_least": 5,
    }


def test_replay_adds_a_viewers_scores(run):
    plain = run("replay t.csv --scale 0.1..1")[-1]["hidden"]
    hidden = run("replay t.csv --scale 0.1..1 --viewer a --method histos --method weng,personal")[
        -1
    ]["hidden"]
    assert hidden["histos"] == pytest.approx(2175)
    assert hidden.items() >= (plain | {"weng": 1, "personal": 0.7}).items()
    assert run("replay t.csv --scale 0.1..1 --method chen_singh")[-1]["hidden"][
        "chen_singh"
    ] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("replay t.csv --viewer a", "needs a method"),
        ("replay t.csv --method histos", "needs a viewer"),
        ("replay t.csv --viewer a --method histo", "did you mean 'histos'"),
        ("replay t.csv --viewer a --method ata", "scores=ata"),
        ("replay t.csv --viewer \udcff --method weng", "not valid Unicode"),
        ("replay t.csv --set histos_depth=99", "from 1 to 6"),
        ("methods whitbi", "did you mean 'whitby'"),
        ("calculate bias --unfair nan", "from 0 to 1"),
        ("calculate bias --unfair 0.1 --mean 7", "--scale"),
        ("calculate filter --unfair 0.1 --slowest 5", "--fastest"),
        ("experiments abus", "did you mean 'abuse'"),
        ("experiments --out t.csv", "cannot write"),
    ],
)
def test_bad_usage_gets_one_line(run, line, message):
    error = run(line, status=2)
    assert message in error
    assert error.count("\n") == 1
