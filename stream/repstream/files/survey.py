"""Reads a table through once, to settle what no single cell can: day or month, point or comma."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import filterfalse, islice

from repstream.errors import UsageError
from repstream.files import dates, numbers
from repstream.files.grid import Grid, Row
from repstream.files.layout import Layout
from repstream.files.options import DATE_ORDERS, ReadOptions, Warn
from repstream.settings.kinds import Scale
from repstream.times import DAY

_MOST_OFF_SCALE = 0.05
_USUAL_SCALES = [(0, 1), (-1, 1), (1, 5), (0.5, 5), (0, 5), (1, 10), (0, 10), (-10, 10), (0, 100)]
_WHOLE_WITH_POINT = re.compile(r"\s*((0|[1-9]\d*)\.0+)?\s*")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[\dT :.Z+-]*")
_ID_ROLES = ("rater", "ratee", "order", "item", "review")
_BATCH_ROWS = 500  # more would outlive the young generations, and keep the collector busy
_BATCH_CHARACTERS = 1 << 22

Cells = dict[str, list[str]]  # a run of rows, as a column for each role


@dataclass(frozen=True)
class Survey:
    rows: int
    unrated: int
    values: Scale | None  # the lowest and highest rating seen
    calendar: dates.Calendar
    order_matters: bool
    decimal_mark: str
    float_ids: frozenset[str]  # roles whose every id was saved as 12.0
    odd_trust: str | None  # a cell of the trust column that is not from 0 to 1
    problem: str | None  # why the table must not be scored as it is


def batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    """Runs of rows to read column by column. Shorter where rows are long."""
    batch: list[Row] = []
    size = 0
    while some := list(islice(rows, 20)):
        batch += some
        size += sum([len(",".join(cells)) for _, cells in some])
        if len(batch) >= _BATCH_ROWS or size > _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def cells_by_role(rows: list[Row], layout: Layout) -> Cells:
    cells = {role: [row[at].strip() for _, row in rows] for role, at in layout.places.items()}
    if "clock" in cells:
        pairs = zip(cells["time"], cells.pop("clock"), strict=True)
        cells["time"] = [f"{day.removesuffix('T00:00:00')} {clock}".strip() for day, clock in pairs]
    return cells


def survey(
    grid: Grid, layout: Layout, options: ReadOptions, scale: Scale, now_us: int, warn: Warn
) -> Survey:
    """Raises UsageError where the table is ambiguous."""
    times, prices, values = _Times(options, now_us), _Prices(), _Values(scale)
    float_ids = {role for role in _ID_ROLES if role in layout.places}
    count, odd_trust = 0, None
    for batch in batches(layout.data_rows(grid, warn)):
        count += len(batch)
        cells = cells_by_role([row for row in batch if len(row[1]) == layout.width], layout)
        times.see(cells["time"] + cells.get("trade_time", []))
        prices.see(cells.get("price", []))
        values.see([value for value, at in zip(cells["value"], cells["time"], strict=True) if at])
        odd_trust = odd_trust or next(filter(_is_odd_trust, cells.get("trust", [])), None)
        float_ids = {
            role for role in float_ids if all(map(_WHOLE_WITH_POINT.fullmatch, cells[role]))
        }
    if not count:
        raise UsageError("it has a header but no rows")
    return Survey(
        rows=count,
        unrated=values.blank,
        values=values.seen,
        calendar=times.calendar(warn),
        order_matters=bool(times.misfits or times.differences),
        decimal_mark=prices.mark(options.decimal, grid.point_is_decimal, warn),
        float_ids=frozenset(float_ids),
        odd_trust=odd_trust,
        problem=values.problem(layout.column_name(layout.places["value"]), warn),
    )


def _is_odd_trust(text: str) -> bool:
    return not numbers.is_absent(text) and numbers.read_trust(text) is None


class _Times:
    def __init__(self, options: ReadOptions, now_us: int) -> None:
        if options.date_order not in (None, *DATE_ORDERS):
            raise UsageError(f"--date-order takes one of {', '.join(DATE_ORDERS)}")
        self._given = options.date_order
        self._zone = dates.find_zone(options.timezone)
        self._latest = date(1970, 1, 1) + timedelta(days=now_us // DAY + 2)
        self._numbers = self._serials = self._small = 0
        self._zones_seen: set[str | None] = {None}
        self.misfits: dict[str, str] = {}  # for each order, a date that rules it out
        self.differences: dict[tuple[str, str], str] = {}  # a date that two orders read apart

    def see(self, texts: list[str]) -> None:
        days = {}
        rest = list(filterfalse(dates.UNIX_SECONDS.fullmatch, texts))
        self._numbers += len(texts) - len(rest)
        for text, count in Counter(filterfalse(_PLAIN_ISO.fullmatch, rest)).items():
            if (number := numbers.read_number(text)) is not None:
                self._numbers += count
                self._serials += count * (dates.SERIALS[0] <= number < dates.SERIALS[1])
                self._small += count * (number < 1e7)
                continue
            day_text, clock = dates.split_clock(text)
            days[day_text] = text
            if clock and clock["zone"] not in self._zones_seen and len(self._zones_seen) < 1000:
                self._check_zone(text)
                self._zones_seen.add(clock["zone"])
        for day_text, text in days.items():
            self._see_day(dates.spell(day_text), text)

    def _check_zone(self, text: str) -> None:
        try:
            for order in DATE_ORDERS:
                if dates.Calendar(order, self._zone).read(text) is not None:
                    return
        except dates.UnknownZoneError as error:
            raise UsageError(
                f"{error} in {text!r} does not name one zone; "
                "give --timezone, such as America/Chicago or Asia/Kolkata"
            ) from None

    def _see_day(self, spelling: dates.Spelling, text: str) -> None:
        days = spelling.days
        if spelling.short_year:
            # 24/3/31 is not in 2031. But being ahead never decides between day and month.
            past = {order == "ymd" for order, day in days.items() if day <= self._latest}
            days = {order: day for order, day in days.items() if (order == "ymd") in past}
        for order in DATE_ORDERS if days else ():
            if order not in days:
                self.misfits.setdefault(order, text)
                continue
            for other in days:
                if days[other] != days[order]:
                    self.differences.setdefault((order, other), text)

    def calendar(self, warn: Warn) -> dates.Calendar:
        serials = self._serials > 0.6 * self._numbers
        if not serials and self._small * 2 > self._numbers:
            warn("its times are small numbers, which as Unix seconds fall in early 1970")
        return dates.Calendar(self._given or self._order(), self._zone, serials)

    def _order(self) -> str:
        fitting = [order for order in DATE_ORDERS if order not in self.misfits]
        if not fitting:
            examples = " and ".join(map(repr, dict.fromkeys(self.misfits.values())))
            raise UsageError(
                f"no one order of day and month fits {examples}; "
                "give --date-order dmy, mdy or ymd, and the dates that do not fit are rejected"
            )
        for (order, other), text in self.differences.items():
            if order in fitting and other in fitting:
                choices = " or ".join(f"--date-order {each}" for each in fitting)
                raise UsageError(
                    f"cannot tell day from month in dates like {text!r}; give {choices}"
                )
        return fitting[0]


class _Prices:
    def __init__(self) -> None:
        self._marks: set[str] = set()  # those that some price proves
        self._doubtful: dict[str, str] = {}  # a price like 1,234, by its mark
        self._unreadable: str | None = None

    def see(self, texts: list[str]) -> None:
        if any("." in text and numbers.PLAIN_PRICE.fullmatch(text) for text in texts):
            self._marks.add(".")
        for text in dict.fromkeys(filterfalse(numbers.PLAIN_PRICE.fullmatch, texts)):
            readings = numbers.price_readings(text)
            if len(readings) == 1:
                self._marks.update(readings)
            elif readings and readings["."] != readings[","]:
                self._doubtful.setdefault("," if readings["."] > readings[","] else ".", text)
            elif not readings and not numbers.is_absent(text):
                self._unreadable = self._unreadable or text

    def mark(self, given: str | None, point_is_decimal: bool, warn: Warn) -> str:
        if self._unreadable:
            warn(f"trades with a price like {self._unreadable[:40]!r} count without a price")
        if given is not None:
            return "," if given == "comma" else "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        for mark, text in self._doubtful.items():
            if mark == "," or self._marks or not point_is_decimal:
                raise UsageError(
                    f"cannot tell decimals from thousands in the price {text!r}; "
                    "give --decimal point or --decimal comma"
                )
        return "."


class _Values:
    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._read = self._off = 0
        self._top = float("-inf")  # the highest 10 of an "8 out of 10"
        self._unreadable: str | None = None
        self.blank = 0
        self.seen: Scale | None = None

    def see(self, texts: list[str]) -> None:
        for text, count in Counter(texts).items():
            if numbers.is_absent(text):
                self.blank += count
            elif stars := numbers.read_stars(text, self._scale):
                self._read += count
                self._off += 0 if stars.fits(self._scale) else count
                self._top = max(self._top, stars.out_of or self._top)
                low, high = self.seen or (stars.value, stars.value)
                self.seen = Scale(min(low, stars.value), max(high, stars.value))
            else:
                self._unreadable = self._unreadable or text

    def problem(self, column: str, warn: Warn) -> str | None:
        if self._unreadable and not self._read:
            return (
                f"{column!r} holds no ratings, but text like {self._unreadable[:40]!r}; "
                "name another column with --columns"
            )
        if not self._off or self.seen is None:
            return None
        finding = (
            f"{self._off:,} of {self._read:,} ratings in {column[:40]!r} are off the scale "
            f"{self._scale}; "
            f"if they are right, give --scale={self._fitting(self.seen)}"
        )
        if self._off > _MOST_OFF_SCALE * self._read:
            return finding
        warn(finding)
        return None

    def _fitting(self, seen: Scale) -> Scale:
        top = max(seen.high, self._top)
        for low, high in _USUAL_SCALES:
            fits = low <= seen.low and top <= high < 2 * max(top, 1) + 1
            if fits and (low, high) != self._scale and (top != self._top or top == high):
                return Scale(low, high)
        return Scale(seen.low if seen.low < top else min(0, top - 1), top)
