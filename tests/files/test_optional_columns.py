import json

import pytest

from repstream.config import make_settings
from repstream.errors import UsageError
from repstream.files import ReadOptions, extra_cells, read_records
from tests.support.exports import save


def table(column, *cells):
    rows = [f"u{n},shop,5,2024-03-01,{cell}" for n, cell in enumerate(cells)]
    return "\n".join([f"buyer,seller,rating,date,{column}", *rows])


def test_trust_goes_with_the_rating_and_changes_no_id(load):
    cells = ("0.25", "", "0", "1")
    reading = load(table("Trust", *cells))
    assert reading.of("rating", "trust") == [0.25, None, 0, 1]
    assert reading.of("rating", "id") == load(table("note", *cells)).of("rating", "id")


@pytest.mark.parametrize("cell", ["7", "high", "-0.5"])
def test_a_column_called_trust_that_holds_something_else_is_left_unused(load, cell):
    reading = load(table("trust", "1", cell))
    assert reading.events == load(table("note", "1", cell)).events
    assert repr(cell) in reading.warnings[0]


def test_imported_is_read_only_when_named(load):
    content = table("imported", "TRUE", "false", "")
    assert load(content).of("rating", "imported") == [None] * 3


def raw(tmp_path, content, **options):
    runs = read_records([save(tmp_path, content)], make_settings(), ReadOptions(**options))
    return [value for records in runs for value in records.values]


def test_named_columns_go_to_the_decoder_as_they_came(tmp_path):
    def fields(role, *cells):
        events = map(json.loads, raw(tmp_path, table("x", *cells), columns=f"{role}=x"))
        return [event.get(role) for event in events if event["type"] == "rating"]

    assert fields("imported", "TRUE", "1", "false", "", "maybe") == [
        True,
        True,
        None,
        None,
        "maybe",
    ]
    assert fields("trust", "0.5", "7") == [0.5, "7"]


def test_an_extra_column_comes_back_by_rating_id(tmp_path, load):
    content = table("Fake", "1", "", "0")
    cells = extra_cells(raw(tmp_path, content, extra_column="fake"), "fake")
    assert cells == dict(zip(load(content).of("rating", "id"), ["1", "", "0"], strict=True))
    with pytest.raises(UsageError, match="did you mean 'Fake'"):
        raw(tmp_path, content, extra_column="Fakes")


def test_an_events_own_field_serves_as_the_extra_column(tmp_path):
    content = '{"type":"rating","id":7,"time":1,"fake":true}\njunk'
    assert extra_cells(raw(tmp_path, content, extra_column="fake"), "fake") == {"7": "True"}
