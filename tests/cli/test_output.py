import csv
import io

import orjson
import pytest

from repstream.cli.output import print_rows, print_scores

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
