"""Finds erased users' ids in what people and programs have written.

An id counts in any letter case, and as a URL or JSON would spell it, wherever no letter or digit
touches it. A note that loses a word too many is better than one that keeps a name.
"""

import json
import re
import string
from collections.abc import Iterator, Mapping
from urllib.parse import quote, quote_plus, unquote

ERASED = "[erased]"
_UNSPACED = "\u0e00-\u0eff\u2e80-\ud7ff"  # scripts that put no space between words
_TOKEN = re.compile(rf"{re.escape(ERASED)}|%[0-9a-fA-F]{{2}}|[^\W_{_UNSPACED}]+|\S")
_WORD = re.compile(r"[^\s,;]+")
_PART = re.compile(r"[^/:=?&#]+")
_AROUND = "\"'`()[]{}<>.:!?@#\u2018\u2019\u201c\u201d"
_WORDS_IN_A_NAME = 4
_FEW = 30  # up to so many ids, a search for each beats splitting the text


class Erased:
    """Users, each with the time of their latest erasure."""

    def __init__(self, times_us: Mapping[str, int] | None = None) -> None:
        self.times_us: dict[str, int] = {}
        self.additions = 0
        self._spellings: dict[tuple[str, ...], int] = {}
        self._lengths: dict[str, set[int]] = {}  # of the spellings, by their last token
        for name, time_us in (times_us or {}).items():
            self.add(name, time_us)

    def add(self, name: str, time_us: int) -> None:
        self.additions += 1
        self.times_us[name] = max(time_us, self.times_us.get(name, 0))
        if not name.strip(string.punctuation + string.whitespace):  # it would match every full stop
            return
        for spelt in {name, quote(name), quote(name, ""), quote_plus(name), json.dumps(name)[1:-1]}:
            if tokens := tuple(each.casefold() for each in _TOKEN.findall(spelt)):
                self._spellings[tokens] = max(time_us, self._spellings.get(tokens, 0))
                self._lengths.setdefault(tokens[-1], set()).add(len(tokens))

    def may_be_in(self, text: str) -> bool:
        """Quick, and false only if no id is anywhere in the text."""
        if len(self.times_us) > _FEW:
            return True
        ends = any(map(text.casefold().__contains__, self._lengths))
        return ends or any(map(text.__contains__, self.times_us))

    def without(self, text: str, since_us: int = 0) -> str:
        """The text with ERASED in place of everyone who was erased at that time or later."""
        for start, end in list(self._found(text, since_us)):
            text = text[:start] + ERASED + text[end:]
        return text

    def is_in(self, other_id: str) -> bool:
        """Whether the id of something else, such as a rating, is made from an erased one.

        A bare number is no sign of that: user 7 has nothing to do with order 7.
        """
        return any(not other_id[start:end].isdigit() for start, end in self._found(other_id, 0))

    def _found(self, text: str, since_us: int) -> Iterator[tuple[int, int]]:
        """Where each id starts and ends, from the last to the first."""
        tokens = list(map(str.casefold, _TOKEN.findall(text))) if self.may_be_in(text) else []
        if self._lengths.keys().isdisjoint(tokens):
            return
        spans, end = [each.span() for each in _TOKEN.finditer(text)], len(tokens)
        while end:
            fits = (
                length
                for length in self._lengths.get(tokens[end - 1], ())
                if length <= end
                and self._spellings.get(tuple(tokens[end - length : end]), -1) >= since_us
            )
            if length := max(fits, default=0):
                yield spans[end - length][0], spans[end - 1][1]
            end -= length or 1


def possible_ids(text: str) -> Iterator[str]:
    """For a worker, which knows the erased only by a hash, and so must try each guess."""
    words = [each.span() for each in _WORD.finditer(text)]
    for at, (start, first_end) in enumerate(words):
        phrases = [text[start:end] for _, end in words[at : at + _WORDS_IN_A_NAME]]
        for phrase in (*phrases, *map(unquote, _PART.findall(text[start:first_end]))):
            bare = phrase.strip(_AROUND).removesuffix("'s")
            yield from filter(None, (phrase, bare, bare.lower()))
