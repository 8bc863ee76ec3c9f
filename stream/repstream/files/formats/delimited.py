"""CSV and its kin: finds the separator, and splits rows however they are quoted."""

import csv
import re
import shlex
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, permutations

from repstream.errors import UsageError
from repstream.files.base.grid import SAMPLE_ROWS, Grid, Row
from repstream.files.base.options import ReadOptions
from repstream.files.base.roles import header_score, parse_columns
from repstream.files.cells.contents import is_data
from repstream.files.formats.text import MAX_ROW_BYTES, Text

_Line = tuple[int, str]
_Split = Callable[[Iterable[_Line]], Iterator[Row]]
_WIDE_GAPS, _GAPS, _TAB = "  ", " ", "\t"
# In order of preference: a file with tabs or semicolons may well have commas in every row.
_SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    "::": "double colons",
    ",": "commas",
    _WIDE_GAPS: "two or more spaces",
    _GAPS: "spaces",
}
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": _GAPS}
_PADDED_CELL = {
    _WIDE_GAPS: re.compile(r'"[^"]*"(?!\S)|\S+(?: \S+)*'),
    _GAPS: re.compile(r'"[^"]*"(?!\S)|\S+(?: \d\d?:\d\d\S*(?: (?:[AP]M|UTC|GMT)\b)?)?'),
}
_INNER = re.compile(r"[^\W\d][,;|][^\W\d]")  # a separator between two words
_MAX_ROW_LINES = 1000
_SAMPLE_CHARACTERS = 1 << 20


def delimited_grid(text: Text, options: ReadOptions) -> Grid:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_BYTES))
    sample = list(_sample(text.lines()))
    separator = _chosen(options.separator, sample) or _likeliest(sample, options)
    width = _usual_width(list(_rows(sample, separator, 0)))[0]
    rows: _Split = partial(_rows, separator=separator, width=width)
    if (above := _header_separator(sample, options)) and options.separator is None:
        raise UsageError(
            f"{text.name}: its header is separated by {_SEPARATORS[above[0]]}, but its rows by "
            f"{_SEPARATORS[above[1]]}; the two separators must agree, or give "
            f"--separator {shlex.quote('tab' if above[1] == _TAB else above[1])}"
        )
    if above and above[1] == separator:
        rows = partial(_rows_below, sample[0][0], above[0], rows)
    return Grid(
        f"text separated by {_SEPARATORS.get(separator, repr(separator))}",
        lambda: rows(text.lines()),
        point_is_decimal=separator in (",", _WIDE_GAPS, _GAPS),
        padded=separator in _PADDED_CELL,
    )


def _sample(lines: Iterator[_Line]) -> Iterator[_Line]:
    size = 0
    for line in islice((line for line in lines if line[1].strip()), SAMPLE_ROWS):
        yield line
        if (size := size + len(line[1])) > _SAMPLE_CHARACTERS:
            return


def _chosen(given: str | None, sample: list[_Line]) -> str | None:
    if given is None:
        hint = re.fullmatch(r'"?sep=([^"])"?\s*', sample[0][1], re.I) if sample else None
        return hint[1] if hint else None
    separator = _SEPARATOR_WORDS.get(given, given)
    if not separator or set(separator) & set('"\r\n'):
        raise UsageError("--separator takes a character such as ';', or the word tab or space")
    return separator


def _header_separator(sample: list[_Line], options: ReadOptions) -> tuple[str, str] | None:
    """The first line's separator and the rows', if only different ones make them as wide."""
    if len(sample) < 2 or parse_columns(options.columns).by_place:
        return None
    for above, below in permutations(",;\t|", 2):
        if below in sample[0][1] or above not in sample[0][1]:
            continue
        header = next(_rows(sample[:1], above, 0))[1]
        rows = list(_rows(sample[1:], below, 0))
        width, share = _usual_width(rows)
        fits = width == len(header) and share > 0.8 and is_data(rows[0][1]) and not is_data(header)
        if fits and _usual_width(list(_rows(sample[1:], above, 0)))[0] != width:
            return above, below
    return None


def _rows_below(first: int, separator: str, split: _Split, lines: Iterable[_Line]) -> Iterator[Row]:
    lines = iter(lines)
    yield from _rows(islice(lines, first), separator, 0)
    yield from split(lines)


def _likeliest(sample: list[_Line], options: ReadOptions) -> str:
    columns = parse_columns(options.columns)

    def merit(separator: str) -> tuple[bool, int, bool, float]:
        rows = list(_rows(sample, separator, 0))
        width, share = _usual_width(rows)
        # Words in a title or a comment must not pass for a header of space-separated names.
        headers = [
            cells
            for _, cells in rows
            if separator != _GAPS or (len(cells) == width and not _INNER.search(" ".join(cells)))
        ]
        named = max((header_score(cells, columns) for cells in headers), default=0)
        regular = width >= max(3, len(columns.by_place)) and share > 0.5
        return width > 1, named if named > 1 else 0, regular, round(share, 1)

    return max(_SEPARATORS, key=merit)


def _usual_width(rows: list[Row]) -> tuple[int, float]:
    """The commonest number of cells above one, and the share of rows that have it."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    width = max(widths, key=lambda width: widths[width] * width, default=1)
    return width, widths[width] / max(len(rows), 1)


def _rows(lines: Iterable[_Line], separator: str, width: int) -> Iterator[Row]:
    if separator in _PADDED_CELL:
        return _padded_rows(lines, _PADDED_CELL[separator], width)
    if len(separator) > 1:
        return ((number, line.split(separator)) for number, line in lines)
    return _QuotedRows(iter(lines), separator, width).rows()


def _padded_rows(lines: Iterable[_Line], cell: re.Pattern[str], width: int) -> Iterator[Row]:
    spans: list[range] = []  # where the cells of the first full row stand
    for number, line in lines:
        cells = cell.findall(line)
        if len(cells) == width:
            spans = spans or [range(*match.span()) for match in cell.finditer(line)]
        elif spans:
            cells = _aligned(cell.finditer(line), spans) or cells
        yield number, [each.strip('"') for each in cells] if '"' in line else cells


def _aligned(matches: Iterator[re.Match[str]], spans: list[range]) -> list[str] | None:
    """Place the cells of a row with gaps under their headings, if each has just one."""
    cells = [""] * len(spans)
    for match in matches:
        start, end = match.span()
        under = [at for at, span in enumerate(spans) if span.start < end and start < span.stop]
        if len(under) != 1 or cells[under[0]]:
            return None
        if start != spans[under[0]].start and end != spans[under[0]].stop:
            return None
        cells[under[0]] = match[0]
    return cells


class _QuotedRows:
    """Reads standard quoting, but lets no stray quote swallow the rows below it."""

    def __init__(self, lines: Iterator[_Line], separator: str, width: int) -> None:
        self._lines = lines
        self._separator = separator
        self._width = width
        self._put_back: deque[_Line] = deque()

    def rows(self) -> Iterator[Row]:
        while line := self._next_line():
            number, text = line
            yield number, self._quoted(text) if '"' in text else text.split(self._separator)

    def _next_line(self) -> _Line | None:
        return self._put_back.popleft() if self._put_back else next(self._lines, None)

    def _quoted(self, first: str) -> list[str]:
        for escape in (None, "\\"):
            taken: list[_Line] = []
            cells = self._parse(self._continued(first, taken), escape, strict=True)
            fits = cells is not None and (escape is None or len(cells) == self._width)
            if cells and fits and not (taken and self._are_rows([first, *(t for _, t in taken)])):
                return cells
            self._put_back.extendleft(reversed(taken))
        plain = first.split(self._separator)
        loose = self._parse([first], None, strict=False) or plain
        return plain if len(plain) == self._width != len(loose) else loose

    def _continued(self, first: str, taken: list[_Line]) -> Iterator[str]:
        yield first + "\n"
        size = 0
        while len(taken) < _MAX_ROW_LINES and size < MAX_ROW_BYTES and (line := self._next_line()):
            taken.append(line)
            size += len(line[1])
            yield line[1] + "\n"

    def _parse(self, lines: Iterable[str], escape: str | None, *, strict: bool) -> list[str] | None:
        try:
            return next(
                csv.reader(
                    lines,
                    delimiter=self._separator,
                    skipinitialspace=True,
                    escapechar=escape,
                    strict=strict,
                )
            )
        except (csv.Error, ValueError):
            return None

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether two stray quotes paired up: each line is whole, with numbers in one column."""
        rows = [line.split(self._separator) for line in lines if line]
        if len(rows[0]) < 3 or any(len(cells) != len(rows[0]) for cells in rows):
            return False
        return any(all(cell[:1].isdigit() for cell in column) for column in zip(*rows, strict=True))
