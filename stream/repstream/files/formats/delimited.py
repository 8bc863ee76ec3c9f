"""CSV and its kin: finds the separator, and splits rows.

A file that is valid CSV is read by the standard. Only in any other are quotes repaired.
"""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, permutations

from repstream.errors import UsageError
from repstream.files.base.grid import SAMPLE_ROWS, Grid, Row, usual_width
from repstream.files.base.options import ReadOptions, Warn, flag
from repstream.files.base.roles import header_score, parse_columns
from repstream.files.cells.contents import is_data
from repstream.files.formats.text import MAX_ROW_BYTES, Text

_Line = tuple[int, str]
_Split = Callable[[Iterable[_Line]], Iterator[Row]]
_WIDE_GAPS, _GAPS = "  ", " "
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
    rows: _Split = partial(_rows, separator=separator)
    if options.no_quotes:
        rows = partial(_unquoted_rows, separator=separator)
    elif len(separator) == 1 and separator != _GAPS and _is_valid(text, separator):
        rows = partial(_valid_rows, separator=separator)
    else:
        width = usual_width(list(rows(sample)))[0]
        rows = partial(_rows, separator=separator, width=width, warn=text.warn)
    if (above := _header_separator(sample, options)) and options.separator is None:
        raise UsageError(
            f"{text.name}: its header is separated by {_SEPARATORS[above[0]]}, but its rows by "
            f"{_SEPARATORS[above[1]]}; the two separators must agree, or give "
            + flag("separator", "tab" if above[1] == "\t" else above[1])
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
        header = next(_rows(sample[:1], above))[1]
        rows = list(_rows(sample[1:], below))
        width, share = usual_width(rows)
        fits = width == len(header) and share > 0.8 and is_data(rows[0][1]) and not is_data(header)
        if fits and usual_width(list(_rows(sample[1:], above)))[0] != width:
            return above, below
    return None


def _rows_below(first: int, separator: str, split: _Split, lines: Iterable[_Line]) -> Iterator[Row]:
    lines = iter(lines)
    yield from _rows(above := list(islice(lines, first)), separator)
    yield from split(chain(((number, "") for number, _ in above), lines))


def _likeliest(sample: list[_Line], options: ReadOptions) -> str:
    columns = parse_columns(options.columns)

    def merit(separator: str) -> tuple[bool, int, bool, float]:
        rows = list(_rows(sample, separator))
        width, share = usual_width(rows)
        # Words in a title or a comment must not pass for a header of space-separated names.
        headers = [
            cells
            for _, cells in rows
            if separator != _GAPS
            or (len(cells) == width and share > 0.5 and not _INNER.search(" ".join(cells)))
        ]
        named = max((header_score(cells, columns) for cells in headers), default=0)
        regular = width >= max(3, len(columns.by_place)) and share > 0.5
        return width > 1, named if named > 1 else 0, regular, round(share, 1)

    return max(_SEPARATORS, key=merit)


def _rows(
    lines: Iterable[_Line], separator: str, width: int = 0, warn: Warn = lambda text: None
) -> Iterator[Row]:
    if separator in _PADDED_CELL:
        return _padded_rows(lines, _PADDED_CELL[separator], width)
    if len(separator) > 1:
        return _unquoted_rows(lines, separator)
    return _repaired_rows(iter(lines), separator, width, warn)


def _unquoted_rows(lines: Iterable[_Line], separator: str) -> Iterator[Row]:
    return ((number, line.split(separator)) for number, line in lines)


def _valid_rows(lines: Iterable[_Line], separator: str, escape: str | None = None) -> Iterator[Row]:
    """Raises csv.Error. The lines must start at the file's first."""
    texts, start = (line + "\n" for _, line in lines), 1
    reader = csv.reader(
        texts, delimiter=separator, escapechar=escape, skipinitialspace=True, strict=True
    )
    for cells in reader:
        yield start, cells
        start = reader.line_num + 1


def _is_valid(text: Text, separator: str) -> bool:
    """Whether the file parses, and its rows of several lines are as wide as the others."""
    if not any(b'"' in block for block in text.blocks(checked=False)):
        return True
    widths: Counter[int] = Counter()
    spread, doubtful = set(), 0
    try:
        for number, cells in _valid_rows(text.lines(), separator):
            widths[len(cells)] += len(cells)
            if "\n" in (joined := separator.join(cells)):
                spread.add(len(cells))
                doubtful = doubtful or number * _are_rows(enumerate(joined.split("\n")), separator)
    except csv.Error:
        return False
    if (valid := spread <= {widths.most_common(1)[0][0]}) and doubtful:
        text.warn(
            f"a quoted cell in line {doubtful} holds lines that look like rows, and is read as "
            "one cell; if quotes in this file are only text, give --no-quotes"
        )
    return valid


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


def _repaired_rows(lines: Iterator[_Line], separator: str, width: int, warn: Warn) -> Iterator[Row]:
    """Read standard quoting where it parses, but let no stray quote swallow the rows below it."""
    put_back: deque[_Line] = deque()

    def take() -> _Line | None:
        return put_back.popleft() if put_back else next(lines, None)

    def continued(taken: list[_Line]) -> Iterator[_Line]:
        yield taken[0]
        size = 0
        while len(taken) <= _MAX_ROW_LINES and size < MAX_ROW_BYTES and (line := take()):
            taken.append(line)
            size += len(line[1])
            yield line

    def parsed(line: _Line, escape: str | None) -> list[str] | None:
        with suppress(csv.Error):
            cells = next(_valid_rows(continued(taken := [line]), separator, escape))[1]
            if not (escape and len(cells) != width) and not _are_rows(taken, separator):
                return cells
        put_back.extendleft(reversed(taken[1:]))
        return None

    first_repair = 0
    for number, line in iter(take, None):
        plain = line.split(separator)
        if not (cells := parsed((number, line), None) if '"' in line else plain):
            first_repair = first_repair or number
            warn(f"its quotes are not valid CSV, first in line {first_repair}, and are repaired")
            loose = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            repaired = plain if len(plain) == width != len(loose) else loose
            cells = parsed((number, line), "\\") or repaired
        yield number, cells


def _are_rows(lines: Iterable[_Line], separator: str) -> bool:
    """Whether two stray quotes may have paired up: each line is whole, and a column is data."""
    rows = [line.split(separator) for _, line in lines if line]
    if len(rows) < 2 or len(rows[0]) < 3 or any(len(cells) != len(rows[0]) for cells in rows):
        return False
    return any(all(is_data([cell]) for cell in column) for column in zip(*rows, strict=True))
