"""`repstream.score` gives what the commands give, whatever holds the data."""

import csv
import gzip
import io
import json
import subprocess
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest

import repstream
from repstream.cli.main import main
from repstream.errors import RepstreamError, UsageError
from tests.support.exports import save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

REVIEWS = """order_id,buyer,seller,rating,time,price,category
1,7,shop,5,2024-03-01 10:00:00,4.1,toys
2,8,shop,2,2024-03-02 10:00:00,,
2,8,shop,4,2024-03-03 10:00:00,,
3,9,shop,,2024-03-03 11:00:00,12,toys
4,7,"a ""b"" \\ 商",4.5,2024-03-04 10:00:00,3,books
5,10,10,5,2024-03-04 10:00:00,3,books
6,,shop,1,2024-03-05 10:00:00,3,books
7,11,shop,1,,3,books
"""
LOADERS = {
    "pandas": lambda path: pd.read_csv(path),
    "pandas, typed": lambda path: pd.read_csv(
        path, parse_dates=["time"], dtype={"price": "float32", "seller": "category"}
    ).set_index("time"),
    "pandas, objects": lambda path: pd.read_csv(path).astype(object),
    "pandas, nullable": lambda path: pd.read_csv(path).convert_dtypes().iloc[::-1].iloc[::-1],
    "pandas on Arrow": lambda path: pd.read_csv(path, engine="pyarrow", dtype_backend="pyarrow"),
    "polars": lambda path: pl.read_csv(path, try_parse_dates=True),
    "polars, zoned": lambda path: pl.scan_csv(path, try_parse_dates=True).with_columns(
        pl.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
        pl.col("price").cast(pl.Decimal(8, 2)),
    ),
    "arrow": lambda path: pyarrow.csv.read_csv(path),
    "arrow batch": lambda path: pyarrow.csv.read_csv(path).to_batches()[0],
    "dicts": lambda path: csv.DictReader(io.StringIO(path.read_text())),
    "open file": lambda path: io.BytesIO(gzip.compress(path.read_bytes())),
    "path": str,
    "paths": lambda path: path.parent.glob("*.csv"),
}
KINDS = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.Table}


@pytest.fixture
def command(capsys):
    def run(*words):
        assert main([*map(str, words), "--format=jsonl"]) == 0
        return list(map(json.loads, capsys.readouterr().out.splitlines()))

    return run


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "log.jsonl"
    market = "--ratings=1500", "--sellers=6", "--buyers=300", "--days=90", "--targets=1"
    assert main(["simulate", *market, "--attack=ring,exit-scam", "--out", str(path)]) == 0
    return path


def rows(table):
    if isinstance(table, pd.DataFrame):
        return table.astype(object).where(table.notna(), None).to_dict("records")
    if isinstance(table, pl.DataFrame):
        return table.to_dicts()
    return table.to_pylist() if isinstance(table, pa.Table) else table


def flat(record):
    parts = {f"{p}.{name}": v for p in ("public", "hidden") for name, v in record[p].items()}
    return {"seller": record["seller"], "as_of": record["as_of"], **parts}


@pytest.mark.parametrize("loader", LOADERS)
def test_a_table_gives_what_replay_gives_for_its_csv(tmp_path, command, capsys, loader):
    path = save(tmp_path, REVIEWS, "reviews.csv")
    result = repstream.score(LOADERS[loader](path), scores=["ata"], preset="earned")
    flags = path, "--set=scores=ata", "--preset=earned"
    assert rows(result.sellers) == list(map(flat, command("replay", *flags)))
    main(["replay", *map(str, flags), "--format=csv"])
    printed = capsys.readouterr()
    assert printed.out.splitlines()[0].split(",") == list(rows(result.sellers)[0])
    assert str(result.rows) in printed.err
    assert rows(result.ratings) == repstream.score(path, preset="earned").ratings
    assert [row["reason"] for row in rows(result.rejected)] == ["self_rating", "malformed"]
    kind = KINDS.get(loader.replace(",", " ").split()[0], list)
    assert {type(result.sellers), type(result.alerts), type(result.rejected)} == {kind}


@pytest.mark.parametrize("form", ["dicts", "lines", "bytes", "pandas", "polars", "arrow"])
def test_events_give_what_replay_gives_for_their_log(log, command, form):
    lines = log.read_text().splitlines(keepends=True)
    data = {
        "dicts": lambda: map(json.loads, lines),
        "lines": lambda: lines,
        "bytes": lambda: log.read_bytes().splitlines(),
        "pandas": lambda: pd.DataFrame(list(map(json.loads, lines))),
        "polars": lambda: pl.read_ndjson(log, infer_schema_length=None),
        "arrow": lambda: pl.read_ndjson(log, infer_schema_length=None).to_arrow(),
    }[form]()
    result = repstream.score(data)
    assert rows(result.sellers) == list(map(flat, command("replay", log)))
    assert (
        rows(result.alerts) == [{"sellers": None} | each for each in command("alerts", log)] != []
    )
    assert rows(result.rejected) == []


def test_events_may_hold_what_a_database_gives():
    sale = {"type": "transaction", "id": np.int64(1), "buyer": "a", "seller": "s"}
    sale |= {"time": date(2024, 3, 1), "price": Decimal("4.10"), "domain": pd.NA}
    rating = {"type": "rating", "id": 1, "transaction": 1, "rater": "a", "ratee": "s"}
    rating |= {"value": np.float32(4.1), "time": pd.Timestamp("2024-03-01 12:00+02:00")}
    (found,) = repstream.score([sale, rating], strict=True).ratings
    assert (found["value"], found["time"]) == (4.1, "2024-03-01T10:00:00Z")


@pytest.mark.parametrize("hidden", ["guarded", "earned"])
def test_ratings_have_the_weights_of_the_score_in_use(log, command, hidden):
    result = repstream.score(log, hidden=hidden)
    seller = max(result.sellers, key=lambda row: row["hidden.ratings"])["seller"]
    (explained,) = command("explain", seller, log, f"--set=hidden={hidden}", "--count=1000")
    expected = [
        {"seller": seller, **{name: row[name] for name in ("id", "rater", "time", "value")}}
        | {"left_out": row["left_out"], "weight": (row.get(hidden) or row)["weight"]}
        for row in reversed(explained["ratings"])
    ]
    assert [row for row in result.ratings if row["seller"] == seller] == expected
    assert len(result.ratings) == log.read_text().count('"type":"rating"')


def test_options_take_python_values(tmp_path, command):
    content = "u,f,r,at,state\n1,1,8,2024-03-01,ok\n2,1,0,2024-03-02,ok\n2,2,9,,ok\n"
    content += "3,2,1,2024-03-02,spam\n4,3,2,2024-03-02,ok\n5,1,1,2024-04-01,ok\n"
    path = save(tmp_path, content)
    result = repstream.score(
        pd.read_csv(path),
        columns={"rater": "u", "ratee": "f", "value": "r", "time": "at"},
        **{"scale": (1, 10), "window": timedelta(days=30), "separate_ids": True, "unrated": 0},
        **{"where": {"state": ["ok"]}, "date": date(2024, 3, 9), "until": datetime(2024, 3, 20)},
        **{"sort": "mean", "top": 2, "viewer": "rater:1", "method": "histos", "seller": None},
    )
    flags = "--columns=rater=u,ratee=f,value=r,time=at --scale=1..10 --set=window=30d "
    flags += "--separate-ids --unrated=0 --where=state=ok --date=2024-03-09 --until=2024-03-20 "
    flags += "--sort=mean --top=2 --viewer=rater:1 --method=histos"
    result.sellers["hidden.histos_paths"] = result.sellers["hidden.histos_paths"].map(json.loads)
    assert rows(result.sellers) == list(map(flat, command("replay", path, *flags.split())))
    assert result.sellers["hidden.mean"].tolist() == [9, 8]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (None, {"windw": "9d"}, "did you mean 'window'"),
        (None, {"window": "soon"}, "must be a duration"),
        (None, {"scale": (1, 3)}, "off the scale"),
        (None, {"columns": "rater=byer"}, "did you mean 'buyer'"),
        (None, {"top": 0}, "from 1"),
        (None, {"no_rater": "false"}, "True or False"),
        (None, {"decimal": "dot"}, "point or comma"),
        (None, {"seller": " "}, "takes a name"),
        ("missing.csv", {}, "cannot read missing.csv"),
        ([], {}, "nothing"),
        ({"rating": [5]}, {}, "not dict"),
        ([{"type": "rating", "id": {1}}], {}, "as JSON"),
        (pd.DataFrame(), {}, "empty"),
        (pd.DataFrame(columns=["buyer", "seller", "rating", "time"]), {}, "no rows"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "of one name"),
    ],
)
def test_mistakes_are_named(tmp_path, data, options, words):
    with pytest.raises(UsageError, match=words):
        repstream.score(pd.read_csv(save(tmp_path, REVIEWS)) if data is None else data, **options)


def test_nothing_is_rejected_in_silence(tmp_path):
    frame = pd.read_csv(save(tmp_path, REVIEWS))
    with pytest.warns(UserWarning, match=r"rejected \(2\), the first as self_rating at row 6"):
        result = repstream.score(frame)
    assert frame.iloc[result.rejected["source.line"] - 1]["order_id"].tolist() == [5, 7]
    with pytest.raises(RepstreamError, match="rejected"):
        repstream.score(frame, strict=True)


def test_summaries_items_and_aspects_come_as_columns():
    row = {"buyer": "al", "seller": "oak", "sku": "mug", "date": "2024-03-01"}
    rows = [row | {"stars": 5, "fit": 3}, row | {"buyer": "bo", "seller": "tin", "stars": 2}]
    result = repstream.score(rows, preset="open", items=True, aspects=["fit"])
    assert [each["summary.aspects.fit.average"] for each in result.sellers] == [3, None]
    (mug,) = result.items
    assert [mug[name] for name in ("item", "count", "average", "histogram.2")] == ["mug", 2, 3.5, 1]


def test_importing_loads_nothing_and_scoring_needs_no_table_library(tmp_path):
    program = (
        "import sys; sys.modules.update(pandas=None, polars=None, pyarrow=None)\n"
        "import repstream; assert not {'numpy', 'numba', 'narwhals'} & set(sys.modules)\n"
        "print(len(repstream.score(sys.argv[1]).ratings))"
    )
    command = [sys.executable, "-W", "ignore", "-c", program, save(tmp_path, REVIEWS)]
    assert subprocess.check_output(command, text=True) == "5\n"
