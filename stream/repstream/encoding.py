"""Reads bytes as text, and writes text as a cell that stays text."""

import codecs
import io
import json
import re

import orjson

# An error handler for Python's decoders. Exports mix UTF-8 with Windows-1252 even within a line.
OR_WINDOWS = "repstream.or-windows-1252"
_FORMULA = re.compile(r"^[\t\r\n]|^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Where the list separator is a semicolon, a spreadsheet starts a cell there, quoted or not.
_INNER_FORMULA = re.compile(r"([;\t\r\n])(?=[ \"]*[=+\-@])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def decode_text(data: bytes) -> str:
    """Read a small file as any editor saves it, with plain line ends. Raises ValueError."""
    return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), OR_WINDOWS).read()


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(OR_WINDOWS, _as_windows)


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
