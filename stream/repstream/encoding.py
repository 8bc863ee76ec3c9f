"""Tells how text was saved, and reads it. Writes it as a cell that stays text."""

import codecs
import re

import orjson

_MARKS = (  # UTF-32 first: its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OR_WINDOWS = "repstream.or-windows-1252"
_FORMULA = re.compile(r"^[\t\r\n]|^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Where the list separator is a semicolon, a spreadsheet starts a cell there, quoted or not.
_INNER_FORMULA = re.compile(r"([;\t\r\n])(?=[ \"]*[=+\-@])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:64:2].count(0), head[1:64:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(head[:64]) / 4:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def decode_mixed(data: bytes) -> str:
    """UTF-8, with Windows-1252 for each byte that is not."""
    return data.decode("utf-8", _OR_WINDOWS)


def decode_text(data: bytes) -> str:
    """A small file as any editor saves it, with plain line ends. Raises ValueError."""
    encoding = marked_encoding(data) or "utf-8"
    text = decode_mixed(data) if encoding == "utf-8" else data.decode(encoding)
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    # Windows reads the five bytes that its code page leaves out as Latin-1.
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_OR_WINDOWS, _as_windows)


def csv_cell(value: object) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if value is None:
        return ""
    if isinstance(value, str):
        text = "'" + value if _FORMULA.match(value) else value
        text = text if text.isascii() else text.encode(errors="backslashreplace").decode()
    else:
        text = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    if not _NEEDS_QUOTES.search(text):
        return text
    return '"' + _INNER_FORMULA.sub(r"\1'", text).replace('"', '""') + '"'
