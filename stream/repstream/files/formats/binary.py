"""Workbooks and Parquet. Their libraries are large, and come with the extra `files`."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.files.base.grid import Grid, Row, cell_text
from repstream.files.formats.opening import Input
from repstream.files.formats.workbook_errors import error_cells

_BATCH_ROWS = 5000


def workbook_grids(file: Input, sheet: str | None) -> list[Grid]:
    """The sheet that was asked for, or else every visible one."""
    calamine = _library("python_calamine", file)
    with _reading(file, "a workbook"), file.stream() as stream:
        workbook = calamine.CalamineWorkbook.from_filelike(stream)
    names = [
        each.name
        for each in workbook.sheets_metadata
        if each.typ == calamine.SheetTypeEnum.WorkSheet
        and (sheet is not None or each.visible == calamine.SheetVisibleEnum.Visible)
    ]
    chosen = [name for name in names if sheet is None or name.lower() == sheet.lower()]
    if not chosen:
        raise UsageError(
            f"{file.name} has no sheet {sheet or ''!r}{suggestion(sheet or '', names)}"
        )

    @lru_cache(maxsize=1)
    def loaded(name: str) -> tuple[Any, dict[int, dict[int, str]]]:
        with file.stream() as stream:
            return workbook.get_sheet_by_name(name), error_cells(stream, name)

    def rows(name: str) -> Iterator[Row]:
        with _reading(file, "a workbook"):
            content, errors = loaded(name)
            if content.start is not None:
                for number, cells in enumerate(content.iter_rows(), 1):
                    texts = [cell_text(cell) for cell in cells]
                    for column, error in errors.get(number, {}).items():
                        if 0 <= (at := column - content.start[1]) < len(texts):
                            texts[at] = error
                    yield number, texts

    return [Grid(f"workbook, sheet {name!r}", partial(rows, name), sheet=name) for name in chosen]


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
    try:
        return importlib.import_module(module)
    except ImportError:
        raise UsageError(
            f"{file.name} needs the readers for workbooks and Parquet: "
            "pip install 'repstream[files]'"
        ) from None


@contextmanager
def _reading(file: Input, format: str) -> Iterator[None]:
    try:
        yield
    except UsageError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        cause = str(error).partition("\n")[0]
        raise UsageError(f"cannot read {file.name} as {format}: {cause}") from None
