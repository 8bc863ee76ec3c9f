"""What a column can stand for, the headers that say so, and `--columns`."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from repstream.config import suggestion
from repstream.errors import UsageError


def _people(*nouns: str) -> list[str]:
    # Within a noun, an id is surer than an address, and an address than a name.
    endings = ("uniqueid", "id", "userid", "", "username", "email", "name", "displayname")
    return [noun + ending for noun in nouns for ending in endings]


# Best first. Ids are derived from the columns found here, so a new name or another order can
# make a file that is published again count twice: add names to `vocabulary` or `exports` instead.
HEADERS = {
    "rater": _people(
        "rater", "buyer", "reviewer", "customer", "consumer", "author", "commentinguser", "user"
    ),
    "ratee": _people("ratee", "seller", "vendor", "merchant", "shop", "store", "reviewee"),
    "value": [
        *("rating", "starrating", "stars", "value", "ratingvalue", "reviewrating", "reviewscore"),
        *("reviewstars", "overallrating", "overall", "feedbackrating", "feedbacktype"),
        *("commenttype", "score", "thumbs", "thumb", "vote", "feedback"),
    ],
    "time": [
        *("time", "timestamp", "datetime", "ratingtime", "ratingdate", "ratedat", "reviewtime"),
        *("reviewdate", "datereviewed", "reviewedat", "reviewcreationdate", "reviewcreated"),
        *("feedbackdate", "commenttime", "date", "datespublisheddate", "publisheddate"),
        *("publishedat", "createdat", "created", "createddate", "datecreated", "createtime"),
    ],
    "clock": [],
    "trade_time": ["tradetime"],
    "order": ["orderid", "order", "ordernumber", "orderno", "transactionid", "transaction"],
    "price": ["price", "amount", "orderprice", "itemprice", "ordertotal", "totalprice"],
    "domain": ["domain", "category"],
    "origin": ["origin", "ipaddress", "ip"],
    "item": ["itemid", "productid", "listingid", "itemnumber", "sku", "asin"],
    "review": ["reviewid", "feedbackid", "ratingid", "id"],
    "trust": [],  # found once the rest is settled, and kept only if its cells fit
    "imported": [],
    "parent": [],  # these two are read only under the setting `items`
    "items": [],
    # These bear only on rows that meet, and are found by `vocabulary`.
    "updated": [],
    "product": [],
    "text": [],
    "contact": [],
}
_OTHER_WORDS = {"buyer": "rater", "seller": "ratee", "rating": "value", "date": "time"}
_OTHER_WORDS |= {"order_id": "order", "transaction": "order", "id": "review"}
_ROLE_OF_HEADER = {header: role for role, headers in HEADERS.items() for header in headers}
NOTE = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
SKIP = "_"
ASPECT = "aspect."  # and then its name
REQUIRED = ("rater", "ratee", "value", "time")


@dataclass(frozen=True)
class Columns:
    """`--columns`, by header or by place. A role given as SKIP is not looked for."""

    by_name: dict[str, str] = field(default_factory=dict)
    by_place: tuple[str, ...] = ()


def parse_columns(text: str | None) -> Columns:
    if text is None:
        return Columns()
    if "=" not in text:
        places = tuple(SKIP if w.strip() in ("", SKIP) else _role(w) for w in text.split(","))
        _check_once([role for role in places if role != SKIP])
        return Columns(by_place=places)
    # A header may hold a comma, so only a comma before `word=` starts the next pair.
    parts = re.split(r",(?=\s*(?:aspect\.[^,=]+|[\w-]+)\s*=)", text.strip(", "))
    pairs = [part.partition("=") for part in parts]
    _check_once([_role(word) for word, _, _ in pairs])
    return Columns(by_name={_role(word): name.strip() or SKIP for word, _, name in pairs})


def columns_text(
    header: list[str] | None,
    places: dict[str, int],
    added: Mapping[str, int | None],
    given: Columns,
) -> str:
    """The `--columns` that adds roles to those given. By place, if headers will not do."""
    named = {role: SKIP if at is None else typed_header(header, at) for role, at in added.items()}
    if header and not given.by_place and all(named.values()):
        return ",".join(f"{role}={name}" for role, name in (given.by_name | named).items())
    roles = {at: role for role, at in {**places, **added}.items() if role != "extra"}
    return ",".join(roles.get(at, SKIP) for at in range(max(filter(None, roles), default=1) + 1))


def typed_header(header: list[str] | None, at: int) -> str:
    """Give a column's header, or "" if it cannot be typed in a flag."""
    name = header[at] if header else ""
    fits = len(name) <= 80 and name.isprintable() and not re.search("=|^_$|[,!]$", name)
    return name if fits and header and header.count(name) == 1 else ""


def _role(word: str) -> str:
    if word.strip().startswith(ASPECT):
        return word.strip()
    name = word.strip().lower().replace("-", "_")
    role = _OTHER_WORDS.get(name, name)
    if role not in HEADERS:
        raise UsageError(
            f"--columns takes {', '.join(HEADERS)}, {ASPECT}NAME and {SKIP}, "
            f"not {word.strip()!r}{suggestion(name, HEADERS)}"
        )
    return role


def _check_once(roles: list[str]) -> None:
    for role in roles:
        if roles.count(role) > 1:
            raise UsageError(f"--columns names {role} twice")


@lru_cache(maxsize=4096)
def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


def plain(header: str) -> str:
    """A header without its case, spacing and punctuation."""
    return _plain(header[:200])


def bare(header: str) -> str:
    """Like `plain`, and without a closing note such as "(UTC)"."""
    return plain(NOTE.sub("", header[:200]))


def header_score(cells: Sequence[str], columns: Columns) -> int:
    """How many roles a row would name, if it were the header."""
    given = {plain(name): role for role, name in columns.by_name.items() if name != SKIP}
    found = {given.get(plain(cell)) or _ROLE_OF_HEADER.get(bare(cell)) for cell in cells[:2000]}
    return len(found - {None})
