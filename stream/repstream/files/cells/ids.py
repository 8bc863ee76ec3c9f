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

from repstream.files.base.options import Warn

MAX_ID_BYTES = 256
RATER_START = "rater:"
ANONYMOUS_START = "anonymous:"
PLACEHOLDERS = frozenset(
    [
        *("anonymous", "anonym", "anonyme", "anónimo", "anonymous user", "anonymous buyer"),
        *("guest", "customer", "a customer", "verified buyer", "verified customer"),
        *("[deleted]", "deleted user", "a google user", "amazon customer", "kindle customer"),
        *("etsy buyer", "inactive etsy member", "sign in with apple user"),
    ]
)
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d{1,30}))?[eE]\+(\d{1,3})", re.ASCII)
_INVISIBLE = " \0\u200b\u200e\u200f\ufeff"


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
    if saved_as_floats:
        return [text.partition(".")[0] for text in texts]
    joined = "".join(texts)
    if joined.isascii() and not any(sign in joined for sign in ("+", "\0", '="')):
        return texts
    cleaned = {text: _clean(text, warn) for text in dict.fromkeys(texts)}
    return [cleaned[text] for text in texts]


def _clean(text: str, warn: Warn) -> str:
    text = unicodedata.normalize("NFC", text.strip(_INVISIBLE))
    if text.startswith('="') and text.endswith('"'):  # how exports keep Excel off leading zeros
        return text[2:-1]
    if match := _SCIENTIFIC.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        if int(match[2]) > len(match[1] or ""):
            warn(
                "some ids are in a form like 1.23E+11, which has lost digits, so different ones "
                "may count as one; export them as text"
            )
        elif number == int(number):
            return str(int(number))
    return text


class Occurrences:
    """Counts how often each key has come. On disk, since every row may bring a new one."""

    def __init__(self) -> None:
        self._store: sqlite3.Connection | None = None

    def next(self, key: str) -> int:
        if self._store is None:
            self._store = sqlite3.connect("", check_same_thread=False)
            self._store.execute("PRAGMA cache_size = -32000")
            self._store.execute("CREATE TABLE seen (key PRIMARY KEY, times) WITHOUT ROWID")
        row = self._store.execute("SELECT times FROM seen WHERE key = ?", (key,)).fetchone()
        times: int = row[0] + 1 if row else 1
        self._store.execute("REPLACE INTO seen VALUES (?, ?)", (key, times))
        return times

    def close(self) -> None:
        if self._store is not None:
            self._store.close()
