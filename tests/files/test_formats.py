"""One small table, saved in every way, must give the very same events."""

import bz2
import csv
import gzip
import io
import json
import lzma
import os
import random
import re
import resource
import sys
import unicodedata
import zipfile
from datetime import UTC, datetime

import pytest

from repstream.errors import UsageError
from tests.support.exports import read, save

HEADER = ["buyer", "seller", "rating", "time", "price", "order_id"]
ROWS = [
    ["José", "shop", "4.5", "2024-03-01 10:00:00", "1239.9", "1001"],
    ["007", "shop", "2", "2024-03-14 11:30:00", "19.5", "1002"],
    ["7", "café", "", "2024-04-02 09:15:00", "5.25", "1003"],
    ["NA", "café", "1", "2024-04-25 18:00:00", "100", "1004"],
]
TYPED = [
    [
        buyer,
        seller,
        float(value) if value else None,
        datetime.fromisoformat(at),
        float(price),
        int(n),
    ]
    for buyer, seller, value, at, price, n in ROWS
]
OBJECTS = [dict(zip(HEADER, row, strict=True)) for row in TYPED]


def text(rows=(HEADER, *ROWS), **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return out.getvalue()


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(start=(0, 0), **sheets):
    xlsxwriter = pytest.importorskip("xlsxwriter")
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(start[0] + number, start[1], row)
    return out.getvalue()


def parquet(objects):
    arrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    out = io.BytesIO()
    writer.write_table(arrow.Table.from_pylist(objects), out)
    return out.getvalue()


def padded(pad):
    return "".join("".join(pad(cell, 22) for cell in row) + "\n" for row in (HEADER, *ROWS))


CLEAN = text()
SAVED = {
    "tabs": text(delimiter="\t"),
    "bars": text(delimiter="|"),
    "double colons": CLEAN.replace(",", "::"),
    "semicolons and decimal commas": text(delimiter=";").replace(".", ","),
    "quoted decimal commas": text([[c.replace(".", ",") for c in r] for r in (HEADER, *ROWS)]),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "spaces around quotes": text(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "padded on the right": padded(str.ljust),
    "padded on the left": padded(str.rjust),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text(delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 2),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "old mac": text(lineterminator="\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Ratings, by seller\nExported,2024-05-01\n\n" + CLEAN,
    "separator hint": "sep=^\n" + text(delimiter="^"),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,,\n"),
    "totals": CLEAN + "Total,,7.5,,1364.65,\n",
    "closing separators": CLEAN.replace("\n", ",\n"),
    "other headers": text(
        [[" Buyer ID", "SELLER", "Stars ", "Time (UTC)", "Price", "Order #"], *ROWS]
    ),
    "other order": text([row[::-1] for row in (HEADER, *ROWS)]),
    "joined files": text([HEADER, *ROWS[:2]]) + "\ufeff" + text([HEADER, *ROWS[2:]]),
    "long text": text(
        [[*HEADER, "note"], *([*row, 'a,b\n"c"\n\n' + "d" * 140_000] for row in ROWS)]
    ),
    "order ids as floats": text([HEADER, *([*row[:5], row[5] + ".0"] for row in ROWS)]),
    "guarded zeros": CLEAN.replace("007", '="007"'),
    "date and time apart": CLEAN.replace(" ", ",").replace("time", "Date,Time"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(ratings=CLEAN),
    "json": json.dumps(OBJECTS, default=str),
    "json indented": json.dumps(OBJECTS, default=str, indent=2).encode("utf-16"),
    "json windows-1252": json.dumps(OBJECTS, default=str, ensure_ascii=False).encode("cp1252"),
    "json wrapped": json.dumps({"links": [{"a": 1}], "data": {"rows": OBJECTS}}, default=str),
    "json lines": "\n".join(json.dumps(each, default=str) for each in OBJECTS),
    "json one after another": "\n".join(json.dumps(e, default=str, indent=1) for e in OBJECTS),
}


@pytest.fixture
def clean(load):
    return load(CLEAN, "clean.csv").events


def test_a_row_is_a_trade_and_its_rating(load):
    reading = load(CLEAN)
    assert reading.ratings == [
        ("José", "shop", 4.5, "2024-03-01T10:00:00Z"),
        ("007", "shop", 2, "2024-03-14T11:30:00Z"),
        ("NA", "café", 1, "2024-04-25T18:00:00Z"),
    ]
    assert reading.of("transaction", "buyer", "price") == [
        ("José", 1239.9),
        ("007", 19.5),
        ("7", 5.25),
        ("NA", 100),
    ]
    assert set(reading.of("rating", "transaction")) < set(reading.of("transaction", "id"))
    assert reading.rejections == reading.warnings == []


@pytest.mark.parametrize("way", SAVED)
def test_saved_another_way(load, clean, way):
    reading = load(SAVED[way])
    assert reading.rejections == []
    assert reading.events == clean


@pytest.mark.parametrize("seed", range(60))
def test_whatever_csv_writes_is_read_back(load, seed):
    chance = random.Random(seed)
    separator = chance.choice(",;\t|")
    mimic = separator.join(["\nbo", "shop", "1", "2024-03-02", "x"])
    pieces = [*',;\t|"\n\\ ', '""', "\r\n", "7", "2024-03-01", "rating", "é", mimic, "\n" * 1100]
    cells = ["".join(chance.choices(pieces, k=chance.randrange(9))) for _ in range(30)]
    header = ["buyer", "seller", "rating", "date", "note"]
    rows = [header, *([f"b{n}", "s", "5", "2024-03-01", cell] for n, cell in enumerate(cells))]
    order = chance.sample(range(5), 5)
    content = text(
        [[row[at] for at in order] for row in rows],
        delimiter=separator,
        lineterminator=chance.choice(["\n", "\r\n"]),
        quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    reading = load(content, extra_column="note")
    assert reading.of("rating", "rater", "ratee", "extra_cell") == [
        (f"b{n}", "s", cell.replace("\r\n", "\n").strip()[:256]) for n, cell in enumerate(cells)
    ]
    assert not any("repaired" in each for each in reading.warnings)


def test_quotes_that_pair_up_across_rows_are_warned_of(load):
    content = 'buyer,seller,text,stars,date\nal,s,"Fine,5,2024-03-01\nbo,s,12",1,2024-03-02\n'
    reading = load(content)
    assert reading.of("rating", "rater") == ["al"]
    assert re.search("line 2 .*give --no-quotes$", reading.warnings[0])
    assert load(content, no_quotes=True).of("rating", "value") == [5, 1]
    broken = load(content + 'cy,s,"So" so,3,2024-03-03\n')
    assert broken.of("rating", "value") == [5, 1, 3]
    assert broken.warnings[0].endswith("first in line 2, and are repaired")


@pytest.mark.parametrize("note", ["", "long " * 1000], ids=["calamine", "openpyxl"])
def test_workbook(load, clean, note):
    content = workbook(
        (2, 1), Empty=[], Notes=[["Read me", note]], Data=[["Title"], HEADER, *TYPED]
    )
    assert load(content).events == clean


def test_a_workbooks_rows_keep_their_numbers(load):
    content = workbook((2, 1), Data=[HEADER, TYPED[0], ["a", "a", *TYPED[0][2:]]])
    assert load(content).refused == [(5, "self_rating")]


def test_an_error_cell_is_rejected_as_a_rating_and_else_blank(load):
    xlsxwriter, out = pytest.importorskip("xlsxwriter"), io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        sheet = book.add_worksheet("R&D")
        for number, row in enumerate([HEADER, *ROWS[:2]], 2):
            sheet.write_row(number, 1, row)
        sheet.write_formula(3, 3, "=1/0", None, "#DIV/0!")
        sheet.write_formula(4, 6, "=NA()", None, "#N/A")
    reading = load(out.getvalue())
    as_text = load(text([HEADER, [*ROWS[0][:2], "#DIV/0!", *ROWS[0][3:]], [*ROWS[1][:5], ""]]))
    assert (reading.refused, reading.events) == ([(4, "malformed")], as_text.events)
    assert "'#DIV/0!'" in reading.rejections[0].message


def test_words_in_headers_do_not_make_spaces_the_separator(load):
    content = "Sold By,Bought Date or Time,Given Rating\nshop,2024-03-01T10:00:00Z,5\n"
    with pytest.raises(UsageError, match="among 'Sold By', 'Bought Date or Time'"):
        load(content)


def test_a_header_with_another_separator_than_its_rows(load, clean):
    content = text([HEADER]) + text(ROWS, delimiter=";", quoting=csv.QUOTE_ALL)
    with pytest.raises(UsageError, match=r"by commas, but its rows by semicolons.*--separator ';'"):
        load(content)
    assert load(content, separator=";").events == clean


def test_a_second_list_of_reviews_is_not_passed_over_in_silence(load):
    content = json.dumps({"north": OBJECTS, "south": OBJECTS[:2]}, default=str)
    assert "--sheet south" in load(content).warnings[0]
    assert load(content, sheet="south").fates == {"counted": 2}
    assert load(SAVED["json wrapped"]).warnings == []


def test_more_files_than_may_be_open_at_once(tmp_path):
    paths = [save(tmp_path, CLEAN, f"part{number}") for number in range(30)]
    limits, spare = resource.getrlimit(resource.RLIMIT_NOFILE), os.dup(0)
    os.close(spare)
    resource.setrlimit(resource.RLIMIT_NOFILE, (spare + 20, limits[1]))
    try:
        assert read(*paths).fates == {"counted": 4, "repeated": 116}
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_two_sheets_of_ratings_need_a_choice(load, clean):
    content = workbook(Old=[HEADER, TYPED[0]], New=[HEADER, *TYPED])
    with pytest.raises(UsageError, match="--sheet Old or --sheet New"):
        load(content)
    assert load(content, sheet="new").events == clean


def test_parquet(load, clean):
    assert load(parquet(OBJECTS)).events == clean
    nested = [
        {**each, "buyer": {"id": each["buyer"]}, "time": each["time"].replace(tzinfo=UTC), "x": [1]}
        for each in OBJECTS
    ]
    assert load(gzip.compress(parquet(nested))).events == clean


def test_a_missing_library_names_the_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UsageError, match=r"repstream\[files\]"):
        load(b"PAR1\x15\x00")


def test_standard_input(clean, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAVED["gzip"])))
    assert read("-").events == clean


def test_another_code_page_is_warned_of_and_can_be_named(load):
    content = "buyer,seller,rating,time\nann,Лавка,5,2024-03-01\n".encode("cp1251")
    assert "--encoding" in load(content).warnings[0]
    assert load(content, encoding="cp1251").of("rating", "ratee") == ["Лавка"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b" \n\n", "is empty"),
        (text([HEADER]), "no rows"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (SAVED["json"][:-30], "not valid JSON"),
        ('[{"a":' * 500, "nested"),
        ('[{"a":' + "9" * 5000 + "}]", "digits"),
        ('[{"a":1e' + "9" * 30 + "}]", "not valid JSON"),
        ("// reviews\n" + SAVED["json"], "comment"),
        (zipped(a="1", b="2"), "holds 2 files"),
        (b"%PDF-1.7", "a PDF"),
        (bytes(range(9)) * 50, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_unreadable_files(load, content, message):
    with pytest.raises(UsageError, match=message) as caught:
        load(content, "my-file")
    assert str(caught.value).count("my-file") == 1
    assert "\n" not in str(caught.value)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(UsageError, match="cannot read"):
            read(path)


ODS_CELL = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'


def ods(path, *more):
    rows = [["buyer", "seller", "rating", "date"], ["al", "s", "5", "2024-03-01"]]
    rows = [("", "".join(map(ODS_CELL.format, row))) for row in rows]
    rows += [(f' table:number-rows-repeated="{n}"', cells) for n, cells in more]
    body = "".join(f"<table:table-row{about}>{cells}</table:table-row>" for about, cells in rows)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<table:table table:name="a">{body}</table:table>'
        archive.writestr(
            "content.xml", f"<office:spreadsheet {spaces}>{sheet}</office:spreadsheet>"
        )
    return path


def test_an_ods_file_may_end_in_empty_cells_but_not_span_them(tmp_path):
    gap = '<table:table-cell table:number-columns-repeated="1000"/>'
    text = ODS_CELL.format("x" * 9999)
    assert read(ods(tmp_path / "a", (10**6, gap))).of("rating", "value") == [5]
    for rows in ([(5000, gap), (1, gap + text)], [(10**5, text)]):
        with pytest.raises(UsageError, match="over the limit of 2,097,152"):
            read(ods(tmp_path / "b", *rows))


def test_nested_parquet_columns_are_read_across_row_groups(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    row = {"seller": "s", "rating": 5, "date": "2024-03-01"}
    rows = [row | {"buyer": {"id": f"b{n}", "seen": {"count": n}}} for n in range(9)]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "a", row_group_size=2)
    assert read(tmp_path / "a").of("rating", "rater") == [f"b{n}" for n in range(9)]
