import json

from repstream.cli.main import main
from tests.support.exports import save

EXPORT = """\
Buyer;Seller;Stars;Date;Note
007;shop;4,5;01/02/2024;ok
bo;shop;;13/02/2024;
shop;shop;5;14/02/2024;
"""


def test_shows_how_a_table_is_read(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, EXPORT, "a.csv")
    assert main(["inspect", "a.csv"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "file      a.csv",
        "format    text separated by semicolons, utf-8",
        "columns   rater=Buyer, ratee=Seller, value=Stars, time=Date",
        "unused    Note",
        "rows      3, with 1 blank rating",
        "dates     day first, UTC where no zone is given",
        "events    transactions 2, ratings 1",
        "scale     1..5; ratings run from 4.5 to 5",
        "mean      4.50, a hint for the setting sort_prior",
        "time      2024-02-01T00:00:00Z to 2024-02-13T00:00:00Z",
        "rejected  self_rating: 1 (first at a.csv line 4: "
        "the rater and the ratee are the same user)",
        "",
        "line  rater  ratee   value  price  time",
        "   2  007    shop   4.5000      -  2024-02-01T00:00:00Z",
        "   3  bo     shop        -      -  2024-02-13T00:00:00Z",
    ]


def test_jsonl_strict_and_rejected(tmp_path, capsys):
    path, rejected = save(tmp_path, EXPORT), tmp_path / "rejected"
    flags = ["--format", "jsonl", "--strict", "--rejected", str(rejected)]
    assert main(["inspect", str(path), *flags]) == 1
    facts = json.loads(capsys.readouterr().out)
    assert (facts["date_order"], facts["reasons"]) == ("dmy", {"self_rating": 1})
    assert json.loads(rejected.read_text())["source"] == {"file": str(path), "line": 4}


def test_a_wrong_scale_is_shown_and_then_refused(tmp_path, capsys):
    assert main(["inspect", str(save(tmp_path, EXPORT.replace("4,5", "9")))]) == 2
    out, err = capsys.readouterr()
    assert "ratings run from 5 to 9" in out
    assert "--scale=1..10" in err


def test_a_files_text_cannot_steer_the_terminal(tmp_path, capsys):
    content = EXPORT.replace("Note", "\x1b[2J").replace("007", "\x1b[31m")
    assert main(["inspect", str(save(tmp_path, content))]) == 0
    assert (
        main(
            [
                "inspect",
                str(
                    save(
                        tmp_path,
                        content.replace("Seller", "\x1b[1m").replace("Stars", "Stars (\x1b[2m)"),
                    )
                ),
            ]
        )
        == 2
    )
    assert "\x1b" not in "".join(capsys.readouterr())
