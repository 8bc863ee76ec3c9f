"""Checks a column of ratings against the scale, and says what would fit it better."""

from collections import Counter
from typing import NamedTuple

from repstream.files.base.options import Warn, flag
from repstream.files.cells import numbers
from repstream.settings.kinds import Scale

_MOST_OFF_SCALE = 0.05
_MOST_KINDS = 1000
_USUAL_SCALES = [
    *((0, 1), (-1, 1), (1, 5), (0.5, 5), (0, 5), (1, 10), (0, 10), (-10, 10), (10, 50), (0, 100))
]
_CODES_FOR_UNRATED = (0, -1, 99, 999, -99, -999)


class Problem(NamedTuple):
    """Why a table must not be scored as it is, and the likeliest way out."""

    text: str
    scale: Scale | None = None
    unrated: str | None = None


class ValueSurvey:
    """Give `see` every rating cell, and then ask `problem`."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._read = self._off = self._signed = self._worded = 0
        self._top = float("-inf")  # the highest 10 of an "8 out of 10"
        self._unreadable: Counter[str] = Counter()
        self._values: Counter[float] = Counter()  # while they are few
        self.blank = 0
        self.seen: Scale | None = None

    def see(self, texts: list[str]) -> None:
        for text, count in Counter(texts).items():
            if numbers.is_absent(text):
                self.blank += count
            elif stars := numbers.read_stars(text, self._scale):
                self._read += count
                self._off += 0 if stars.fits(self._scale) else count
                self._signed += count * (text[0] == "+" and text[1:2].isdigit())
                self._worded += count * (numbers.read_number(text) is None)
                self._top = max(self._top, stars.out_of or self._top)
                low, high = self.seen or (stars.value, stars.value)
                self.seen = Scale(min(low, stars.value), max(high, stars.value))
                if len(self._values) < _MOST_KINDS:
                    self._values[stars.value] += count
            elif len(self._unreadable) < _MOST_KINDS:
                self._unreadable[text[:100]] += count

    def problem(self, column: str, warn: Warn) -> Problem | None:
        column = repr(column[:40])
        if self._unreadable and not self._read:
            return Problem(
                f"{column} holds no ratings, but text like {next(iter(self._unreadable))[:40]!r}; "
                "name another column with --columns"
            )
        for text, count in self._unreadable.most_common(1):
            if count > 1:
                warn(
                    f"{count:,} rows have {text[:40]!r} in {column}, and are rejected; "
                    f"if it means no rating, give {flag('unrated', text)}"
                )
        if self.seen is None:
            return None
        if not self._off:
            self._warn_of_narrower(column, self.seen, warn)
            return None
        code, scale = self._code_for_unrated(), self._fitting(self.seen)
        text = (
            f"{self._off:,} of {self._read:,} ratings in {column} are off the scale {self._scale}; "
        )
        if code:
            text += f"if {code} means no rating, give --unrated {code}; "
        text += f"if they are right, give --scale={scale}"
        if self._off > _MOST_OFF_SCALE * self._read:
            return Problem(text, None if code else scale, code)
        warn(text)
        return None

    def _code_for_unrated(self) -> str | None:
        low, high = self._scale
        off = [value for value in self._values if not low <= value <= high]
        spread = any(max(low, 1) < value <= high for value in self._values)
        if len(off) == 1 and off[0] in _CODES_FOR_UNRATED and spread:
            return f"{off[0]:g}" if self._values[off[0]] == self._off else None
        return None

    def _fitting(self, seen: Scale) -> Scale:
        top = max(seen.high, self._top)
        for low, high in _USUAL_SCALES:
            fits = low <= seen.low and top <= high < 2 * max(top, 1) + 1
            if (low, high) == (10, 50) and any(value % 5 for value in self._values):
                continue
            if fits and (low, high) != self._scale and (top != self._top or top == high):
                return Scale(low, high)
        return Scale(seen.low if seen.low < top else min(0, top - 1), top)

    def _warn_of_narrower(self, column: str, seen: Scale, warn: Warn) -> None:
        """Ratings that all fit the scale may still be from another one."""
        low, high = self._scale
        if self._signed == self._read and seen == (1, 1) and high > 1:
            likely = Scale(-1, 1)
        elif self._worded or seen.high > (low + high) / 2:
            return
        elif seen.high == 1 and self._read >= 3:
            likely = Scale(0 if seen.low == 0 else -1, 1)
        elif seen.high in (2, 3, 5, 10) and self._read >= (20 if seen.high < 5 else 5):
            likely = Scale(min(seen.low, 1), seen.high)
        else:
            return
        warn(
            f"no rating in {column} is above {seen.high:g}, which is "
            f"{'the worst' if seen.high == low else 'poor'} on the scale {self._scale}; "
            f"if it is their best, give --scale={likely}"
        )
