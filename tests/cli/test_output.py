import csv
import io

import orjson
import pytest
from rich.cells import cell_len

from repstream.cli.shared.output import print_rows, print_scores

SCORES = [
    {"seller": "a", "as_of": "2024-03-03T00:00:00Z", "public": {"score": None}},
    {
        "seller": "商店",
        "as_of": "2024-03-03T00:00:00Z",
        "public": {"score": 0.123456789},
        "hidden": {"score": 0.5, "net": -3, "range": [1, 2], "by": {"toys": 0.25}},
    },
]


def csv_rows(capsys):
    return list(csv.reader(io.StringIO(capsys.readouterr().out, newline="")))


def test_jsonl_is_the_record_as_given(capsysbinary):
    print_scores(iter(SCORES), "jsonl")
    assert capsysbinary.readouterr().out.splitlines() == [orjson.dumps(each) for each in SCORES]


def test_csv_has_every_column_and_every_digit(capsys):
    print_scores(iter(SCORES), "csv")
    assert capsys.readouterr().out.splitlines() == [
        "seller,as_of,public.score,hidden.score,hidden.net,hidden.range,hidden.by",
        "a,2024-03-03T00:00:00Z,,,,,",
        '商店,2024-03-03T00:00:00Z,0.123456789,0.5,-3,"[1,2]","{""toys"":0.25}"',
    ]


def test_a_table_lines_up(capsys):
    print_scores(iter(SCORES), "table")
    assert capsys.readouterr().out.splitlines() == [
        "seller  as_of                 public  hidden  net   range              by",
        "a       2024-03-03T00:00:00Z       -       -    -       -               -",
        "商店    2024-03-03T00:00:00Z  0.1235  0.5000   -3  [1, 2]  {toys: 0.2500}",
    ]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", "\t=1", "\r=1", " =1", "＝1"])
def test_csv_holds_no_formula(capsys, text):
    print_rows([{text: text}], "csv")
    assert [row[0][0] for row in csv_rows(capsys)] == ["'", "'"]


def test_csv_holds_no_formula_where_semicolons_separate(capsys):
    print_rows([{"id": "a;=1+1"}, {"id": 'b,"c"\nd'}], "csv")
    assert csv_rows(capsys) == [["id"], ["a;'=1+1"], ['b,"c"\nd']]


def test_a_table_cannot_steer_the_terminal(capsys):
    print_rows([{"\x1b[2J": "a\x1b[31m\nb\u202e\x9b\ud800", "more": ["\x07"]}], "table")
    lines = capsys.readouterr().out.splitlines()
    assert [line.isprintable() for line in lines] == [True, True]
    assert lines[1].startswith(r"a\x1b[31m\nb\u202e")


@pytest.mark.parametrize("format", ["table", "csv"])
def test_a_column_may_first_come_late(capsys, format):
    print_rows([*({"n": n} for n in range(2500)), {"n": 0, "late": "x"}], format)
    lines = [line.replace(",", " ").split() for line in capsys.readouterr().out.splitlines()]
    assert (len(lines), lines[0], lines[-1]) == (2502, ["n", "late"], ["0", "x"])


@pytest.mark.parametrize("format", ["table", "csv", "jsonl"])
def test_no_rows_print_nothing(capsys, format):
    print_rows([], format)
    assert capsys.readouterr().out == ""


def whole(seller, **hidden):
    fields = {"score": 0.5, "ratings": 1_200_000, "trades": 9, "guarded": 0.5, "mean": -9.5}
    public = {"score": 0.25, "ratings_at_least": 1000, "stars": 2.0}
    hidden = fields | {"median": 1.0, "sporas": 0.1, "alerts": [], "stars": -8.5} | hidden
    return {"seller": seller, "as_of": "2024-03-03T00:00:00Z", "public": public, "hidden": hidden}


def test_a_table_of_scores_has_the_main_fields_and_those_asked_for(capsys):
    def headings(record, wanted=None):
        print_scores([record], "table", wanted)
        return " ".join(capsys.readouterr().out.splitlines()[0].split())

    usual = "seller as_of public hidden stars mean ratings trades alerts"
    assert headings(whole("a", earned=0.5)) == usual
    assert headings(whole("a", earned=0.7)) == usual.replace("alerts", "earned alerts")
    assert headings(whole("a"), "hidden.median") == usual.replace("mean", "mean median")


@pytest.mark.parametrize("seller", ["a", "u" * 36, "x" * 250 + "-end", "商" * 60 + "-end"])
@pytest.mark.parametrize("alerts", [[], ["crowded_origin", "damped_surge", "flooding_rater"]])
def test_a_table_of_scores_fits_100_columns(capsys, seller, alerts):
    print_scores([whole("b"), whole(seller, alerts=alerts)], "table")
    lines = capsys.readouterr().out.splitlines()
    assert max(map(cell_len, lines)) <= 100
    shown = lines[2].split()[0]
    assert shown == seller if len(seller) <= 36 else shown.endswith("-end") and "..." in shown
    assert ("crowded_origin" in lines[2]) == bool(alerts)


@pytest.mark.parametrize("score", [0.75, 0.9])
def test_a_table_shows_the_papers_scores_where_one_of_them_is_in_use(capsys, score):
    hidden = {"score": score, "guarded": 0.9, "mean": 4.2, "median": 4, "raters": 3, "sporas": 80}
    print_scores([{"seller": "a", "public": {"score": 0.5}, "hidden": hidden}], "table")
    papers = ["median", "raters", "sporas"] * (score != hidden["guarded"])
    assert capsys.readouterr().out.split()[: 4 + len(papers) + 1] == [
        "seller",
        "public",
        "hidden",
        "mean",
        *papers,
        "a",
    ]
