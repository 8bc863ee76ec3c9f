import csv
import json

import pytest

from repstream.cli.main import main
from repstream.native import cores
from tests.support.exports import save

HEADER = "buyer,seller,rating,time\n"
ROWS = ["ann,shop,5,2024-03-01\n", "bo,shop,2,2024-03-02\n", "cy,shop,2,2024-03-05\n"]
TABLE = HEADER + "".join(ROWS)


@pytest.fixture
def replay(tmp_path, capsys, monkeypatch):
    """Run the command on these contents. Gives its status, records and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("REPSTREAM_SECRET", raising=False)

    def run(*contents, flags=()):
        names = [save(tmp_path, content, f"file{n}").name for n, content in enumerate(contents)]
        status = main(["replay", *names, "--format", "jsonl", *flags])
        out, err = capsys.readouterr()
        return status, [json.loads(line) for line in out.splitlines()], err

    return run


def test_scores_a_table(replay):
    status, [shop], _ = replay(TABLE)
    assert (status, shop["seller"], shop["as_of"]) == (0, "shop", "2024-03-06T00:00:00Z")
    assert [shop["hidden"][name] for name in ("ratings", "trades", "mean")] == [3, 3, 3.0]


def test_overlapping_exports_count_each_rating_once(replay):
    other = (HEADER + ROWS[2] + ROWS[1]).replace(",", ";").encode("utf-16")
    status, scores, err = replay(other, HEADER + ROWS[0] + ROWS[1])
    assert (status, scores) == replay(TABLE)[:2]
    assert err.endswith(
        "rows: 4 read, 3 counted, 0 combined, 0 replaced, 1 repeated, 0 filtered out, 0 rejected\n"
    )


def test_a_second_review_of_an_order_replaces_the_first(replay):
    content = "order,buyer,seller,rating,time\n1,a,s,1,2024-03-01\n1,a,s,5,2024-03-04\n"
    _, [seller], err = replay(content)
    assert [seller["hidden"][name] for name in ("ratings", "trades", "mean")] == [1, 1, 5.0]
    assert "1 replaced, 0 repeated, 0 filtered out, 0 rejected" in err


def test_until(replay):
    _, [shop], err = replay(TABLE, flags=["--until", "2024-03-05"])
    assert "1 filtered out" in err
    assert (shop["as_of"], shop["hidden"]["ratings"]) == ("2024-03-05T00:00:00Z", 2)


def test_the_fixed_secret_is_mentioned_only_when_used(replay, monkeypatch):
    assert "REPSTREAM_SECRET" in replay(TABLE)[2]
    monkeypatch.setenv("REPSTREAM_SECRET", "one of our own")
    assert "REPSTREAM_SECRET" not in replay(TABLE)[2]


def test_rejections_are_counted_and_kept(replay, tmp_path):
    content = TABLE + "shop,shop,5,2024-03-01\n"
    status, scores, err = replay(content, flags=["--rejected", "out"])
    assert (status, scores) == replay(TABLE)[:2]
    assert "self_rating: 1" in err
    kept = json.loads((tmp_path / "out").read_text())
    assert (kept["reason"], kept["source"]) == ("self_rating", {"file": "file0", "line": 5})
    assert replay(content, flags=["--strict"])[:2] == (1, scores)
    assert replay(TABLE, flags=["--strict"])[0] == 0


def test_rejected_never_overwrites_an_input(replay, tmp_path):
    assert replay(TABLE, flags=["--rejected", "./file0"])[0] == 2
    assert (tmp_path / "file0").read_text() == TABLE


def test_waiting_ratings_name_the_setting(replay):
    fields = {"id": 1, "transaction": 1, "rater": "a", "ratee": "s", "value": 5}
    rating = json.dumps({"type": "rating", **fields, "time": "2024-03-01"})
    status, _, err = replay(rating)
    assert (status, "1 rating waiting" in err, "require_transaction" in err) == (0, True, True)
    assert "waiting" not in replay(rating, flags=["--set", "require_transaction=false"])[2]


@pytest.mark.parametrize("content", ["", HEADER, HEADER + "a,a,5,2024-03-01\n", '{"type":"ban"}'])
def test_a_file_with_no_usable_row(replay, content):
    status, scores, err = replay(TABLE, content)
    assert (status, scores, len(err.splitlines())) == (2, [], 1)
    assert "file1" in err


def market(sellers):
    """Each seller with these values, from buyers of their own."""
    rows = [(name, value) for name, values in sellers.items() for value in values]
    return HEADER + "".join(f"b{n},{s},{value},2024-03-01\n" for n, (s, value) in enumerate(rows))


def test_sort_and_top_list_the_highest_first_with_ties_by_id_and_nulls_last(replay):
    content = market({"a": [""], "b": [1, 1, 1], "c": [5], "d": [5, 4], "e": [5]})

    def listed(*flags):
        return "".join(record["seller"] for record in replay(content, flags=flags)[1])

    assert listed() == "abcde"
    assert listed("--sort=mean") == listed("--sort=hidden.mean", "--top=9") == "cedba"
    assert listed("--sort=ratings", "--top=3") == "bdc"
    assert listed("--top=2") == listed("--sort=hidden")[:2] == "dc"
    in_order = replay(content, flags=["--sort=public"])[1]
    assert sorted(in_order, key=lambda record: record["seller"]) == replay(content)[1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--sort=meen"], "did you mean 'mean'"),
        (["--sort=stars"], "--preset earned"),
        (["--sort=amazon_periods", "--set=scores=amazon_periods"], "several values"),
        (["--top=0"], "at least 1"),
    ],
)
def test_a_wrong_order_is_refused_before_anything_is_printed(replay, flags, words):
    status, scores, err = replay(TABLE, flags=flags)
    assert (status, scores, words in err) == (2, [], True)


def test_only_a_table_under_the_old_default_ends_with_the_hint(tmp_path, capsys):
    def said(*flags):
        assert main(["replay", str(save(tmp_path, TABLE + "s,s,5,2024-03-01\n")), *flags]) == 0
        return capsys.readouterr().err.splitlines()

    assert "--preset earned" in said()[-1]
    assert "--preset" not in "".join(said("--format=csv") + said("--set=hidden=mean"))


@pytest.mark.parametrize("flags", [[], ["--preset=earned"]])
def test_any_number_of_cores_gives_the_same_bytes(tmp_path, capsys, monkeypatch, flags):
    log = str(tmp_path / "log.jsonl")
    market = "--ratings=6000", "--sellers=40", "--buyers=300", "--days=30", "--attack=ring"
    assert main(["simulate", *market, "--out", log]) == 0
    monkeypatch.setattr(cores, "_ROWS_PER_SHARE", 10)
    monkeypatch.setattr("repstream.files.formats.text.CHUNK_EVENTS", 500)
    printed = set()
    for helpers in (0, 1, 3):
        monkeypatch.setattr(cores, "_HELPERS", helpers)
        capsys.readouterr()
        assert main(["replay", log, "--format=jsonl", *flags]) == 0
        printed.add(capsys.readouterr().out)
    assert [len(each.splitlines()) for each in printed] == [40]


SHOP = (
    "order,buyer,seller,product,rating,delivery,time\n"
    "1,ann,oak,mug,5,4,2024-03-01\n1,ann,oak,cup,2,,2024-03-01\n2,bo,tin,mug,4,1,2024-03-02\n"
)
OPEN = ["--preset=open", "--set=items=true", "--set=aspects=delivery"]


def test_with_summaries_the_top_is_by_sort_key(replay):
    """The best share of satisfied buyers is not the best average."""
    rows = [
        f"{n},b{n},{name},{stars},2024-03-{1 + n:02}"
        for n, (name, stars) in enumerate([("fine", 4)] * 10 + [("great", 5)] * 9 + [("great", 3)])
    ]
    text = "\n".join(["order,buyer,seller,rating,time", *rows])
    for flags, best in (([], "great"), (["--sort=hidden"], "fine")):
        assert replay(text, flags=["--preset=open", "--top=1", *flags])[1][0]["seller"] == best


def test_items_are_summed_over_their_sellers(replay):
    _, items, _ = replay(SHOP, flags=[*OPEN, "--items"])
    assert [(each["item"], each["count"], each["average"]) for each in items] == [
        ("cup", 1, 2.0),
        ("mug", 2, 4.5),
    ]
    assert items[1]["aspects"] == {"delivery": {"count": 2, "average": 2.5}}
    assert replay(SHOP, flags=[*OPEN, "--items", "--top=1"])[1] == items[1:]
    status, _, err = replay(SHOP, flags=["--items"])
    assert (status, "items=true" in err) == (2, True)


@pytest.mark.parametrize(("flags", "start"), [([], "summary."), (["--items"], "")])
def test_each_figure_of_a_summary_has_a_column_to_sort_by(tmp_path, capsys, flags, start):
    words = ["replay", str(save(tmp_path, SHOP)), *OPEN, *flags, "--set=histogram_step=0.5"]
    assert main([*words, "--format=csv", "--sort=recent.30d.count"]) == 0
    first = next(csv.DictReader(capsys.readouterr().out.splitlines()))
    names = "recent.30d.count", "histogram.5", "histogram.4.5", "aspects.delivery.count"
    assert [first[start + name] for name in names] == ["2", "1", "0", "2" if flags else "1"]
    assert main([*words, "--sort=recent.30d.count"]) == main([*words, "--sort=histogram.4.5"]) == 0
    assert "30d.count" in capsys.readouterr().out


def test_a_table_shows_the_summary_and_its_aspects(tmp_path, capsys):
    assert main(["replay", str(save(tmp_path, SHOP)), *OPEN, "--sort=count"]) == 0
    header, oak, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    shown = dict(zip(header, oak, strict=True))
    assert [float(shown[name]) for name in ("count", "average", "delivery")] == [2, 3.5, 4]


@pytest.mark.parametrize("command", ["replay", "inspect"])
@pytest.mark.parametrize("content", [None, "", "a,b\n1,2\n", TABLE + "s,s,5,2024-03-01\n"])
def test_a_files_name_cannot_command_the_terminal(tmp_path, capsys, command, content):
    path = tmp_path / "a\x1b[2J\x9b\u202e.csv"
    if content is not None:
        path.write_text(content)
    main([command, str(path)])
    assert all(map(str.isprintable, "".join(capsys.readouterr()).split("\n")))
