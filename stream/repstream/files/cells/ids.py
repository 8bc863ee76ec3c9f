"""Ids in tables: cleans those that are given, and derives those that are not.

What is derived here is published. If it changed, a file published again would count twice.
"""

import hashlib
import re
import sqlite3
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import orjson

from repstream.files.base.options import ReadOptions, Warn

RATER_START = "rater:"
ANONYMOUS_START = "anonymous:"
_PLACEHOLDERS = frozenset(
    [
        *("anonymous", "anonym", "anonyme", "anónimo", "anonymous user", "anonymous buyer"),
        *("guest", "customer", "a customer", "verified buyer", "verified customer"),
        *("[deleted]", "deleted user", "a google user", "amazon customer", "kindle customer"),
        *("etsy buyer", "inactive etsy member", "sign in with apple user"),
    ]
)
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d{1,30}))?[eE]\+(\d{1,3})", re.ASCII)
_LONG_FLOAT = re.compile(r"(?<!\S)(?:\d{16,30}\.0+|\d\.\d+[eE]\d\d)(?!\S)")
LOST_DIGITS = (
    "some ids were saved as numbers, like 1.23E+11, and have lost digits, so different ones may "
    "count as one; export them as text"
)
_INVISIBLE = " \0\u200b\u200e\u200f\ufeff"


def placeholders(options: ReadOptions) -> frozenset[str]:
    """Give the raters' names, in small letters, that stand for many people."""
    return _PLACEHOLDERS | {name.strip().lower() for name in options.anonymous}


def digest(*parts: object) -> str:
    return hashlib.blake2b(orjson.dumps(parts), digest_size=16).hexdigest()


def digests(rows: Iterable[tuple[object, ...]]) -> list[str]:
    """`digest` of each. Copying a hash is quicker than making one."""
    blank, found = hashlib.blake2b(digest_size=16).copy, []
    for text in map(orjson.dumps, rows):
        state = blank()
        state.update(text)
        found.append(state.hexdigest())
    return found


def clean_ids(texts: list[str], saved_as_floats: bool, warn: Warn) -> list[str]:
    """Undo what saving did to a column of ids. Otherwise they stay text: 007 is not 7."""
    joined = " ".join(texts)
    if "." in joined and any(float(each) >= 2**53 for each in _LONG_FLOAT.findall(joined)):
        warn(LOST_DIGITS)
    if saved_as_floats:
        return [text.partition(".")[0] for text in texts]
    if joined.isascii() and not any(sign in joined for sign in ("+", "\0", '="')):
        return texts
    cleaned = {text: _clean(text, warn) for text in dict.fromkeys(texts)}
    return [cleaned[text] for text in texts]


def _clean(text: str, warn: Warn) -> str:
    text = unicodedata.normalize("NFC", text.strip(_INVISIBLE))
    if "\N{NO-BREAK SPACE}" in text:
        warn("some ids hold a no-break space, and so differ from the same ids with a plain one")
    if text.startswith('="') and text.endswith('"'):  # how exports keep Excel off leading zeros
        return text[2:-1]
    if match := _SCIENTIFIC.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        is_cut = int(match[2]) > len(match[1] or "")
        if is_cut or number >= 2**53:
            warn(LOST_DIGITS)
        if not is_cut and number == int(number):
            return str(int(number))
    return text


class Occurrences:
    """Counts how often each key has come. On disk, since every row may bring a new one."""

    def __init__(self) -> None:
        self._store = sqlite3.connect("", check_same_thread=False)
        self._store.execute("PRAGMA cache_size = -32000")
        self._store.execute("CREATE TABLE seen (key PRIMARY KEY, times) WITHOUT ROWID")
        self.close = self._store.close

    def next(self, key: str, text: int) -> int:
        """A key that comes again with the same `text`, if that is above 0, is not counted again."""
        keys = [key, f"{key} {text}"] if text > 0 else [key]
        seen = dict(self._store.execute("SELECT * FROM seen WHERE key IN (?, ?)", (key, keys[-1])))
        if text > 0 and keys[-1] in seen:
            return int(seen[keys[-1]])
        times: int = seen.get(key, 0) + 1
        self._store.executemany("REPLACE INTO seen VALUES (?, ?)", [(k, times) for k in keys])
        return times
