"""Workbooks and Parquet. Their libraries are large, and come with the extra `files`."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time
from functools import lru_cache, partial
from io import BytesIO
from itertools import chain
from typing import IO, Any
from warnings import catch_warnings
from xml.etree.ElementTree import iterparse

import numpy as np

from repstream.errors import UsageError, require
from repstream.files.base.grid import Block, Grid, Row, cell_text
from repstream.files.formats.opening import Input

_BATCH_ROWS, _BATCH_BYTES, _CELL_CHARACTERS, _SPARE_CELLS = 5000, 16 << 20, 4096, 1 << 21
_ERROR_OR_LONG_TEXT = re.compile(rb"""t=(?<=\st=)["']e["']|>[^<]{4000}""")
_LAST_CELL = re.compile(rb"""dimension ref=["']\w+:([A-Z]+)(\d+)""")


def workbook_grids(file: Input, hidden: bool) -> list[Grid]:
    """Give each sheet, and with `hidden` even those that the workbook hides."""
    calamine = _library("python_calamine", file)
    with _reading(file, "a workbook"), file.stream() as stream:
        content = stream.read()
        is_plain = not content.startswith(b"PK") or _suits_calamine(content)
        workbook = calamine.CalamineWorkbook.from_filelike(BytesIO(content))
    names = [
        each.name
        for each in workbook.sheets_metadata
        if each.typ == calamine.SheetTypeEnum.WorkSheet
        and (hidden or each.visible == calamine.SheetVisibleEnum.Visible)
    ]

    @lru_cache(maxsize=1)
    def loaded(name: str) -> Any:
        if is_plain:
            return workbook.get_sheet_by_name(name)
        with catch_warnings(action="ignore"):  # of styles, which we do not read
            load = _library("openpyxl", file).load_workbook
            sheet = load(BytesIO(content), read_only=True, data_only=True)[name]
            sheet.reset_dimensions()
            return {n: row for n, row in enumerate(map(_filled, sheet.values), 1) if row}

    def rows(name: str, rounded: set[int]) -> Iterator[Row]:
        with _reading(file, "a workbook"):
            sheet = loaded(name)
            if is_plain and sheet.start is None:
                return
            for number, cells in enumerate(sheet.iter_rows(), 1) if is_plain else _dense(sheet):
                rounded.update(at for at, c in enumerate(cells) if type(c) is float and c >= 1e15)
                yield number, list(map(cell_text, cells))

    return [
        Grid(f"workbook, sheet {name!r}", partial(rows, name, found), sheet=name, rounded=found)
        for name, found in ((name, set[int]()) for name in names)
    ]


def _suits_calamine(content: bytes) -> bool:
    """Calamine is nine times quicker than openpyxl, which reads only xlsx.

    But it gives an error cell as a blank, copies a shared text for each cell that has it, and
    holds every empty cell up to the last full one.
    """
    archive = zipfile.ZipFile(BytesIO(content))
    for part in archive.infolist():
        most = max(part.file_size, _SPARE_CELLS)
        if part.filename == "content.xml" and _spanned(archive.open(part)) > most:
            raise ValueError(f"its empty and repeated cells are over the limit of {most:,}")
        if re.fullmatch(r"xl/(worksheets/[^/]+|sharedStrings)\.xml", part.filename):
            member, tail = archive.open(part), b""
            while block := member.read(1 << 20):
                last = None if tail else _LAST_CELL.search(block)
                cells = (int(last[1], 36) - 9) * int(last[2]) if last else 0  # or a few more
                if cells > most or _ERROR_OR_LONG_TEXT.search(tail + block):
                    return False
                tail = block[-4001:]
    return True


def _spanned(ods: IO[bytes]) -> int:
    """Counts the cells that calamine would hold. A copy of a long text counts for several."""
    cells = row = column = width = height = in_row = 0
    for _, node in iterparse(ods):
        repeats = next((int(n) for name, n in node.items() if name.endswith("-repeated")), 1)
        if node.tag.endswith("table-cell"):
            column += repeats
            if len(node) or any(name.endswith("value") for name in node.attrib):
                width = max(width, column)
                in_row += repeats * (1 + sum(map(len, node.itertext())) // 64)
        elif node.tag.endswith("}table-row"):
            cells, row = cells + in_row * repeats, row + repeats
            height, column, in_row = row if in_row else height, 0, 0
            node.clear()
        elif node.tag.endswith("}table"):
            cells, row, width, height = cells + width * height, 0, 0, 0
    return cells


def _filled(cells: tuple[Any, ...]) -> dict[int, Any]:
    """Give each cell as calamine would."""
    filled = {at: cell for at, cell in enumerate(cells) if cell is not None}
    for at, cell in filled.items():
        is_day = isinstance(cell, datetime) and cell.time() == time()
        filled[at] = cell.date() if is_day else float(cell) if type(cell) is int else cell
    return filled


def _dense(rows: dict[int, dict[int, Any]]) -> Iterator[tuple[int, list[Any]]]:
    """A column that lies far from the others moves up to them."""
    used = set[int]().union(*rows.values())
    places = sorted({at for each in used for at in range(max(each - 20, min(used)), each + 1)})
    return ((number, list(map(row.get, places))) for number, row in rows.items())


def parquet_grid(file: Input) -> Grid:
    """A column becomes text only when it is asked for, and each distinct text only once."""
    arrow, parquet = _library("pyarrow", file), _library("pyarrow.parquet", file)

    def flat(table: Any) -> Any:
        while any(arrow.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        return table

    def texts(column: Any) -> list[str]:
        if arrow.types.is_dictionary(column.type):
            used = column.indices.drop_null().unique()
            known = dict(zip(used.to_pylist(), texts(column.dictionary.take(used)), strict=True))
            return [known.get(at, "") for at in column.indices.to_pylist()]
        if arrow.types.is_timestamp(column.type):  # Python's times stop at microseconds
            column = column.cast(arrow.timestamp("us", column.type.tz and "UTC"), safe=False)
        elif arrow.types.is_float32(column.type):  # so that 4.1 is not 4.099999904
            column = column.cast(arrow.string()).cast(arrow.float64())
        return [cell_text(cell).strip()[:_CELL_CHARACTERS] for cell in column.to_pylist()]

    def read(columns: dict[int, Any], first: int, at: int, lines: Sequence[int]) -> list[str]:
        if at not in columns:
            return [""] * len(lines)
        with _reading(file, "Parquet"):
            return texts(columns[at].combine_chunks().take(np.array(lines) - first))

    def blocks() -> Iterator[Block]:
        with _reading(file, "Parquet"), file.stream() as stream:
            opened = partial(parquet.ParquetFile, buffer_size=1 << 20, pre_buffer=False)
            content, first = opened(stream, read_dictionary=leaves), 1
            batches = partial(content.iter_batches, size, columns=leaves, use_threads=False)
            # Arrow cannot join a nested column's dictionaries from two row groups.
            parts = [None] if {*leaves} <= {*schema.names} else zip(range(facts.num_row_groups))
            for batch in chain.from_iterable(batches(row_groups=each) for each in parts):
                columns = zip(places, flat(arrow.Table.from_batches([batch])).columns, strict=True)
                lines = range(first, first := first + len(batch))
                yield Block(lines, len(fields), partial(read, dict(columns), lines.start))

    with _reading(file, "Parquet"), file.stream() as stream:
        facts = parquet.read_metadata(stream)
        fields = flat((schema := facts.schema.to_arrow_schema()).empty_table()).schema
    places = [at for at, field in enumerate(fields) if not arrow.types.is_nested(field.type)]
    leaves = list(dict.fromkeys(fields.names[at] for at in places))
    groups = map(facts.row_group, range(facts.num_row_groups))
    row_bytes = [each.total_byte_size // each.num_rows for each in groups if each.num_rows]
    size = _BATCH_BYTES // max([_BATCH_BYTES // _BATCH_ROWS, 16 * len(leaves), *row_bytes]) + 1
    head = [(0, fields.names)]
    return Grid("Parquet", lambda: chain(head, chain.from_iterable(blocks())), True, blocks=blocks)


def _library(module: str, file: Input) -> Any:
    extra = "the readers for workbooks and Parquet: pip install 'repstream[files]'"
    return require(module, f"{file.name} needs {extra}")


@contextmanager
def _reading(file: Input, format: str) -> Iterator[None]:
    try:
        yield
    except UsageError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        cause = str(error).partition("\n")[0]
        raise UsageError(f"cannot read {file.name} as {format}: {cause}") from None
