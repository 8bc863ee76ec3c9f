"""Every row is accounted for, and the account is true of the scores."""

import json
import os
import random
import re
from collections import Counter

from repstream.cli.main import main
from repstream.config import make_settings
from repstream.files import ReadOptions, RowTally, sorted_records
from tests.support.exports import save

SEEDS = int(os.environ.get("ROW_SEEDS", 45))
CELLS = {
    "buyer": [*["al"] * 12, "bea", "Guest", "Guest", "", "inn"],
    "seller": ["inn", "inn", "inn", "spa"],
    "rating": [*"55544213" * 2, "", "so-so"],
    "date": [*["2024-03-01", "1 March 2024", "2024-03-02", "2024-03-09"] * 5, "soon", "2999-01-01"],
    "status": [*["ok"] * 9, "spam"],
}
OPTIONAL = {
    "order_id": ["1", "1", "2", "", "n/a"],
    "review_id": ["a", "b", "c", "d", ""],
    "sku": ["mug", "rug"],
    "text": ["Fine", ""],
    "category": ["speed", "care"],
    "price": ["3", "4.5", ""],
    "ip": ["192.0.2.1", "198.51.100.1"],
    "updated_at": ["2024-04-01", "2024-04-02", ""],
    "trade_time": [*["2024-02-28"] * 6, "2023-01-01", "2024-03-05", ""],
}


def messy_tables(chance):
    """One or two tables with few different cells, so that their rows meet in every way."""
    cells = CELLS | {name: each for name, each in OPTIONAL.items() if chance.random() < 0.4}
    rows = [",".join(map(chance.choice, cells.values())) for _ in range(25)]
    rows += [rows[0] + ",stray"]
    good = ",".join(each[0] for each in cells.values())
    return [
        [",".join(cells), good, *chance.choices(rows, k=chance.randint(1, 30))]
        for _ in range(chance.randint(1, 2))
    ]


def closing_counts(err):
    assert err.splitlines()[-1].startswith("rows: ")
    return [int(number) for number in re.findall(r"\d+", err.splitlines()[-1])]


def test_the_parts_add_up_and_match_the_scores(tmp_path, capsys):
    seen = Counter()
    for seed in range(SEEDS):
        tables = messy_tables(random.Random(seed))
        paths = [str(save(tmp_path, "\n".join(rows), str(n))) for n, rows in enumerate(tables)]
        flags = [*paths, "--where", "status=ok", "--format", "jsonl"]
        assert main(["replay", *flags]) == 0, seed
        out, err = capsys.readouterr()
        read, *parts = counts = closing_counts(err)
        assert read == sum(parts) == sum(len(rows) - 1 for rows in tables), seed
        unrated = re.search(r"want of a rating: (\d+)", err)
        ratings = sum(json.loads(line)["hidden"]["ratings"] for line in out.splitlines())
        assert parts[0] == ratings + int(unrated[1] if unrated else 0), seed

        assert main(["inspect", *flags]) == 0, seed
        out, err = capsys.readouterr()
        by_file = [json.loads(line)["counts"].values() for line in out.splitlines()]
        assert closing_counts(err) == list(map(sum, zip(*by_file, strict=True))) == counts, seed

        tally, options = RowTally(), ReadOptions(where=("status=ok",))
        list(
            sorted_records(paths, make_settings(), options, on_rejection=tally.reject, tally=tally)
        )
        assert list(tally.counts()) == counts, seed
        seen.update(dict(enumerate(parts)))
    assert min(seen.values()) > 10


def test_a_rejection_that_only_the_engine_makes_is_foretold(tmp_path, capsys):
    rows = [f"{name},inn,5,2024-03-01,{year}-02-28" for name, year in (("al", 2023), ("bo", 2024))]
    path = str(save(tmp_path, "\n".join(["buyer,seller,rating,date,trade_time", *rows])))
    for command, is_foretold in (("inspect", True), ("replay", False)):
        assert main([command, path, "--strict"]) == 1
        err = capsys.readouterr().err
        assert "rating_deadline" in err
        assert ("will reject the rating of 1 row" in err) == is_foretold


def test_a_log_of_events_is_accounted_for_too(tmp_path, capsys):
    sale = {"type": "transaction", "id": 1, "buyer": "al", "seller": "inn", "time": "2024-03-01"}
    assert main(["replay", str(save(tmp_path, json.dumps(sale) + "\n{}\n")), "--format=csv"]) == 0
    assert capsys.readouterr().err.endswith("\nevents: 2 read, 1 taken, 1 rejected\n")
