"""What a person can say about a file where the file itself does not."""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass

from repstream.errors import UsageError
from repstream.settings import Settings

Report = Callable[[float, float | None], None]  # how much is done, and of how much
Warn = Callable[[str], None]

CHUNK_EVENTS = 20_000
CHUNK_BYTES = 8 << 20
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name. All but `encoding` concern tables alone."""

    columns: str | None = None  # "rater=userId,ratee=movieId", or "rater,ratee,_,value,time"
    separate_ids: bool = False
    seller: str | None = None
    no_rater: bool = False
    anonymous: tuple[str, ...] = ()
    date_order: str | None = None  # one of DATE_ORDERS
    timezone: str | None = None
    decimal: str | None = None  # "point" or "comma"
    separator: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    where: tuple[str, ...] = ()  # each "status=approved,ok" or "status!=spam"
    unrated: tuple[str, ...] = ()
    date: str | None = None
    extra_column: str | None = None  # no flag: a column to pass along, for `extra_cells`
    no_quotes: bool = False
    keep_ids: bool = False

    def __post_init__(self) -> None:
        if self.seller is not None and not (self.seller.strip() and self.seller.isprintable()):
            raise UsageError("--seller takes a name, in printable characters")
        if self.decimal not in (None, "point", "comma"):
            raise UsageError("--decimal takes point or comma")


@dataclass(frozen=True)
class Reading:
    """What every step in the reading of a file goes by."""

    settings: Settings
    options: ReadOptions
    now_us: int
    warn: Warn = lambda text: None
    until_us: int | None = None  # rows from then on are still given, but bear on no other
    progress: Callable[[], None] = lambda: None  # called now and then while a table is checked


def flag(name: str, value: str) -> str:
    """Write a flag as it can be pasted."""
    return f"--{name}{'=' if re.match('-(?![0-9]+$)', value) else ' '}{shlex.quote(value)}"
