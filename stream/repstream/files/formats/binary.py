"""Workbooks and Parquet. Their libraries are large, and come with the extra `files`."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import lru_cache, partial
from io import BytesIO
from typing import Any
from warnings import catch_warnings

from repstream.errors import UsageError, require
from repstream.files.base.grid import Grid, Row, cell_text
from repstream.files.formats.opening import Input

_BATCH_ROWS = 5000
_ERROR_OR_LONG_TEXT = re.compile(rb"""t=(?<=\st=)["']e["']|>[^<]{4000}""")
_LAST_CELL = re.compile(rb"""dimension ref=["']\w+:([A-Z]+)(\d+)""")


def workbook_grids(file: Input, hidden: bool) -> list[Grid]:
    """Give each sheet, and with `hidden` even those that the workbook hides."""
    calamine = _library("python_calamine", file)
    with _reading(file, "a workbook"), file.stream() as stream:
        content = stream.read()
        is_plain = _suits_calamine(content)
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
            return list(_filled_rows(sheet.values))

    def rows(name: str) -> Iterator[Row]:
        with _reading(file, "a workbook"):
            if not is_plain:
                yield from _in_a_range(loaded(name))
            elif loaded(name).start is not None:
                for number, cells in enumerate(loaded(name).iter_rows(), 1):
                    yield number, list(map(cell_text, cells))

    return [Grid(f"workbook, sheet {name!r}", partial(rows, name), sheet=name) for name in names]


def _suits_calamine(content: bytes) -> bool:
    """Calamine is nine times quicker than openpyxl, which reads only xlsx.

    But it gives an error cell as a blank, copies a shared text for each cell that has it, and
    holds every empty cell up to the last full one.
    """
    archive = zipfile.ZipFile(BytesIO(content)) if content.startswith(b"PK") else None
    for part in archive.infolist() if archive else ():
        if archive and re.fullmatch(r"xl/(worksheets/[^/]+|sharedStrings)\.xml", part.filename):
            member, tail = archive.open(part), b""
            while block := member.read(1 << 20):
                last = None if tail else _LAST_CELL.search(block)
                cells = (int(last[1], 36) - 9) * int(last[2]) if last else 0  # or a few more
                if cells > max(part.file_size, 1 << 20) or _ERROR_OR_LONG_TEXT.search(tail + block):
                    return False
                tail = block[-4001:]
    return True


def _filled_rows(rows: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, dict[int, str]]]:
    for number, cells in enumerate(rows, 1):
        if texts := {at: _sheet_text(cell) for at, cell in enumerate(cells) if cell is not None}:
            yield number, texts


def _sheet_text(cell: object) -> str:
    return cell_text(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)


def _in_a_range(rows: list[tuple[int, dict[int, str]]]) -> Iterator[Row]:
    """As calamine gives them, but a column that is far from any other moves up."""
    used = {at for _, texts in rows for at in texts}
    places = sorted({at for each in used for at in range(each - 20, each + 1) if at >= min(used)})
    return ((number, [texts.get(at, "") for at in places]) for number, texts in rows)


def parquet_grid(file: Input) -> Grid:
    arrow, parquet = _library("pyarrow", file), _library("pyarrow.parquet", file)

    def flat(table: Any) -> Any:
        while any(arrow.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        return table

    def texts(column: Any) -> list[str]:
        if arrow.types.is_nested(column.type):
            return [""] * len(column)
        if arrow.types.is_timestamp(column.type):  # Python's times stop at microseconds
            column = column.cast(arrow.timestamp("us", column.type.tz and "UTC"), safe=False)
        elif arrow.types.is_float32(column.type):  # so that 4.1 is not 4.099999904
            column = column.cast(arrow.string()).cast(arrow.float64())
        return [cell_text(cell) for cell in column.to_pylist()]

    def rows() -> Iterator[Row]:
        with _reading(file, "Parquet"), file.stream() as stream:
            content = parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            yield 0, flat(content.schema_arrow.empty_table()).column_names
            number = 0
            for batch in content.iter_batches(_BATCH_ROWS, use_threads=False):
                columns = map(texts, flat(arrow.Table.from_batches([batch])).columns)
                for cells in zip(*columns, strict=True):
                    yield (number := number + 1), list(cells)

    return Grid("Parquet", rows, named=True)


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
