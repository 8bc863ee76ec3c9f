"""Numbers, prices and ratings as people write them."""

import math
import re
import unicodedata
from typing import NamedTuple

from repstream.settings.kinds import Scale

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
PLAIN_PRICE = re.compile(r"\d{1,15}(?:\.\d\d?)?", re.ASCII)  # the usual case, and never in doubt
_PRICE = re.compile(r"[^\d(-]{0,8}?([.,]?\d[\d.,' ]*?)(?:[.,]-+)?[^\d-]{0,12}")
_GROUPED = {
    mark: re.compile(rf"(\d*|\d{{1,3}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})(\{mark}\d+)?")
    for mark, group in ((".", ","), (",", "."))
}
_MULTIPLE = re.compile(r"\d ?(k|m|mn|bn|mio|million|thousand)\b", re.I)
_STARS = re.compile(
    r"(?:rated )?(?P<value>\S+?)(?:[ -]?(?:stars?|sterne?|étoiles?|estrellas?|[★⭐*]))?"
    r"(?: ?(?:/|out of|of|von|sur|de|su) ?(?P<top>\d[\d.,]*)(?: [^\W\d]+)?)?"
)
_LABEL = re.compile(
    r"^(?:overall|rating|score|note|nota|bewertung|[^\W\d]+(?=:? \S+/\d)):? ?(?=\d)"
)
_COUNTS = {
    word: float(at) for at, word in enumerate(("zero", "one", "two", "three", "four", "five"))
}
_SHARES_OF_SCALE = {
    1.0: "positive,positiv,pos,+,up,thumbs up,thumb up,thumbsup,👍,like,liked,yes,true,"
    "recommended,excellent,great",
    0.75: "good,very good",
    0.5: "neutral,average,fair,ok,okay",
    0.25: "poor,bad,difficult",
    0.0: "negative,negativ,neg,down,thumbs down,thumb down,thumbsdown,👎,dislike,disliked,no,"
    "false,not recommended,terrible,horrible",
}
_WORDS = {word: share for share, words in _SHARES_OF_SCALE.items() for word in words.split(",")}
_EMOJI_STYLES = dict.fromkeys([0xFE0F, *range(0x1F3FB, 0x1F400)])
_ABSENT = frozenset(["", "n/a", "na", "null", "none", "\\n"])
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0"), False),
}
_SPREADSHEET_ERRORS = ("#", "Err:")  # as in #DIV/0!, whose digit is no price
_WHOLE = re.compile(r"(-?\d+)\.0+")
_LONGEST = 64


class Stars(NamedTuple):
    value: float
    out_of: float | None = None

    def fits(self, scale: Scale) -> bool:
        return scale.low <= self.value <= scale.high and self.out_of in (None, scale.high)


def is_absent(text: str) -> bool:
    """Whether a number or a date is left blank. Not for ids: NA is a name."""
    return text.strip().lower() in _ABSENT


def read_number(text: str) -> float | None:
    """A number without thousands, with a decimal point or comma."""
    text = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if len(text) <= _LONGEST and _PLAIN.fullmatch(text) and math.isfinite(number := float(text)):
        return number + 0.0  # no negative zero
    return None


def read_trust(text: str) -> float | None:
    number = read_number(text)
    return number if number is not None and 0 <= number <= 1 else None


def read_flag(text: str) -> bool | None:
    return _FLAGS.get(text.lower())


def read_stars(text: str, scale: Scale) -> Stars | None:
    first, _, title = text.strip().partition("\n")
    # A page's "5.0 out of 5 stars" often comes with the review's title below it.
    text = first.strip() if title and re.search(r"\d \D+ \d", first[:_LONGEST]) else text.strip()
    if len(text) > _LONGEST:
        return None
    text = re.sub(r"(?<=\d) ?½|(?<=\d) 1/2", ".5", text)
    text = unicodedata.normalize("NFKC", text.replace("½", ".5") if text == "½" else text)
    text = " ".join(text.translate(_EMOJI_STYLES).lower().replace("_", " ").split()).rstrip(".")
    share = _WORDS.get(re.sub(r"(?<=\w)-| feedback( rating)?$", " ", text).strip())
    if share is not None:
        return Stars(scale.low + share * (scale.high - scale.low))
    if drawn := re.fullmatch("([★⭐*]*)(1\N{FRACTION SLASH}2)?(☆*)", text):
        return Stars(len(drawn[1]) + bool(drawn[2]) / 2) if text else None
    if not (match := _STARS.fullmatch(_LABEL.sub("", text).removesuffix(" rating"))):
        return None
    value = _COUNTS.get(match["value"], read_number(match["value"]))
    return None if value is None else Stars(value, read_number(match["top"] or ""))


def price_readings(text: str) -> dict[str, float]:
    """The amount under each decimal mark that makes sense of it. Two differ for 1,234."""
    if len(text := text.strip()) > _LONGEST or text.startswith(_SPREADSHEET_ERRORS):
        return {}
    text = unicodedata.normalize("NFKC", text).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    if re.search(r"\d[eE][+-]?\d", text):
        number = read_number(text)
        return {} if number is None or number < 0 else {".": number, ",": number}
    match = _PRICE.fullmatch(re.sub(r"^([^\W\d]{2,3})\.", r"\1", text))
    if not match or _MULTIPLE.search(text) or "\N{MINUS SIGN}" in text:
        return {}
    digits = match[1]
    return {
        mark: float(re.sub(rf"[^\d{mark}]", "", digits).replace(",", "."))
        for mark, pattern in _GROUPED.items()
        if pattern.fullmatch(digits) and not re.match(rf"0[^\d{mark}]", digits)
    }


def comparable(cell: str) -> str:
    """A cell without its case, and without what saving may have added."""
    text = unicodedata.normalize("NFKC", cell).strip().casefold().removesuffix(".")
    return whole[1] if "." in text and (whole := _WHOLE.fullmatch(text)) else text


def comparable_rating(cell: str) -> str:
    """The same for a rating, in which a number may be written in any way."""
    number = read_number(cell.strip())
    return comparable(cell if number is None else repr(number))
