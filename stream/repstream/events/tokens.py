"""Kernels that read single JSON values of the plainest kinds. They give UNSURE for all else."""

import numpy as np

from repstream.native.compiled import Bytes, inlined, leaf
from repstream.times import DAY, HOUR, MINUTE, SECOND

UNSURE = -1
QUOTE, BACKSLASH, MINUS, POINT, COLON, ZERO = b'"\\-.:0'
_SPACE, _PLUS, _LETTER_T, _LETTER_Z, _LETTER_U = b" +TZu"
_SHORT_ESCAPES = tuple(b'"\\/bfnrt')
_EXACT_BELOW = 2**53  # such a number over a power of ten rounds as a correct parser would
_MOST_DIGITS = 18
_DAYS_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)


@inlined
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inlined
def skip_space(data: Bytes, at: int, end: int) -> int:
    while at < end and data[at] == _SPACE:
        at += 1
    return at


@leaf
def _after_escape(data: Bytes, at: int, end: int) -> int:
    if at + 1 < end and data[at + 1] in _SHORT_ESCAPES:
        return at + 2
    if at + 5 >= end or data[at + 1] != _LETTER_U or data[at + 2] | 32 == ord("d"):
        return UNSURE  # \uD... may be half of a pair
    for place in range(at + 2, at + 6):
        if not (is_digit(data[place]) or ord("a") <= data[place] | 32 <= ord("f")):
            return UNSURE
    return at + 6


@leaf
def _after_character(data: Bytes, at: int, end: int) -> int:
    """Past one well-formed UTF-8 sequence of several bytes."""
    lead = data[at]
    size = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    if not 0xC2 <= lead <= 0xF4 or at + size > end:
        return UNSURE
    low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
    high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
    for place in range(at + 1, at + size):
        if not low <= data[place] <= high:
            return UNSURE
        low, high = 0x80, 0xBF
    return at + size


@inlined
def string_end(data: Bytes, at: int, end: int, may_escape: bool) -> int:
    """The place of the closing quote of the string whose text starts at `at`."""
    while 0 <= at < end:
        byte = data[np.uint64(at)]
        if byte == QUOTE:
            return at
        if byte == BACKSLASH:
            at = _after_escape(data, at, end) if may_escape else UNSURE
        elif byte >= 0x80:
            at = _after_character(data, at, end)
        else:
            at = at + 1 if byte >= _SPACE else UNSURE
    return UNSURE


@inlined
def number(data: Bytes, at: int, end: int) -> tuple[int, float]:
    """Where a number with no exponent ends, and its value: NaN if that would not be exact."""
    sign = -1.0 if data[at] == MINUS else 1.0
    first = at = at + (data[at] == MINUS)
    digits, point, divisor = 0, UNSURE, 1.0
    while at < end and (is_digit(data[at]) or (data[at] == POINT and point == UNSURE)):
        if data[at] == POINT:
            point = at
        else:
            digits = digits * 10 + (data[at] - ZERO)
            divisor *= 1.0 if point == UNSURE else 10.0
        at += 1
    whole = (at if point == UNSURE else point) - first
    if whole == 0 or point == at - 1 or (whole > 1 and data[first] == ZERO) or at - first > 40:
        return UNSURE, np.nan
    exact = at - first <= _MOST_DIGITS and digits < _EXACT_BELOW
    return at, sign * digits / divisor + 0.0 if exact else np.nan


@leaf
def plain_id(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Where a string or a run of digits ends, and its text's start and size. Size 0 if unsure."""
    if at < end and data[at] == QUOTE:
        close = string_end(data, at + 1, end, False)
        return close + 1, at + 1, 0 if close == UNSURE else close - at - 1
    after = at
    while after < end and is_digit(data[after]):
        after += 1
    return after, at, 0 if after > at + 1 and data[at] == ZERO else after - at


@inlined
def _pair(data: Bytes, at: int, below: int) -> int:
    """Two digits, or a number so far under zero that any sum with it stays negative."""
    value = (int(data[at]) - ZERO) * 10 + (int(data[at + 1]) - ZERO)
    return value if is_digit(data[at]) and is_digit(data[at + 1]) and value < below else -(10**6)


@leaf
def _days_since_epoch(data: Bytes, at: int) -> int:
    year = _pair(data, at, 100) * 100 + _pair(data, at + 2, 100)
    month, day = _pair(data, at + 5, 13), _pair(data, at + 8, 32)
    if not 1971 <= year <= 2099 or month < 1 or day < 1:  # every fourth year leaps among these
        return UNSURE
    leap = year % 4 == 0
    if day > _DAYS_BEFORE_MONTH[month] - _DAYS_BEFORE_MONTH[month - 1] + (leap and month == 2):
        return UNSURE
    earlier_years = (year - 1970) * 365 + (year - 1969) // 4
    return earlier_years + _DAYS_BEFORE_MONTH[month - 1] + (leap and month > 2) + day - 1


@leaf
def iso_time(data: Bytes, at: int, end: int) -> int:
    """Microseconds for `2024-03-01T10:00:00`, with or without a fraction and a zone."""
    if end - at < 19 or data[at + 4] != MINUS or data[at + 7] != MINUS:
        return UNSURE
    if data[at + 10] not in (_LETTER_T, _SPACE) or data[at + 13] != COLON or data[at + 16] != COLON:
        return UNSURE
    days = _days_since_epoch(data, at)
    clock = (
        _pair(data, at + 11, 24) * 3600 + _pair(data, at + 14, 60) * 60 + _pair(data, at + 17, 60)
    )
    if days < 0 or clock < 0:
        return UNSURE
    time_us, at, unit = days * DAY + clock * SECOND, at + 19, SECOND
    if at + 1 < end and data[at] == POINT and is_digit(data[at + 1]):
        at += 1
        while at < end and is_digit(data[at]):
            unit //= 10
            time_us += (int(data[at]) - ZERO) * unit
            at += 1
    if at == end or (at + 1 == end and data[at] == _LETTER_Z):
        return time_us
    if at + 6 != end or data[at] not in (_PLUS, MINUS) or data[at + 3] != COLON:
        return UNSURE
    zone_us = _pair(data, at + 1, 24) * HOUR + _pair(data, at + 4, 60) * MINUTE
    if zone_us < 0:
        return UNSURE
    return time_us - zone_us if data[at] == _PLUS else time_us + zone_us
