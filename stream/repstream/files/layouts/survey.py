"""Reads a table through once, to settle what no single cell can: day or month, point or comma."""

import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import compress, filterfalse

from repstream.errors import UsageError
from repstream.files.base.grid import Grid
from repstream.files.base.options import DATE_ORDERS, Reading, ReadOptions, Warn
from repstream.files.base.roles import ASPECT, bare
from repstream.files.cells import dates, numbers
from repstream.files.cells.ids import LOST_DIGITS
from repstream.files.cells.scales import ValueSurvey
from repstream.files.cells.time_columns import ISO, plain_spelling
from repstream.files.layouts.filters import FilterSurvey
from repstream.files.layouts.layout import Layout
from repstream.files.layouts.shared_ids import BLANKS, SharedIds
from repstream.times import DAY, SECOND

_FLOAT = re.compile(r"\s*((0|[1-9]\d*)\.0+)?\s*")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[\dT :.Z+-]*")
_DAY = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_ID_ROLES = ("rater", "ratee", "order", "item", "parent", "review")


class DateOrderError(UsageError):
    def __init__(self, message: str, fitting: list[str]) -> None:
        super().__init__(message)
        self.fitting = fitting


class Survey:
    """What holds for the whole table. Raises UsageError where that is ambiguous."""

    def __init__(self, grid: Grid, layout: Layout, reading: Reading) -> None:
        options, warn, places = reading.options, reading.warn, layout.places
        times, prices = _Times(options, reading.now_us), _Prices()
        rated = [role for role in places if role == "value" or role.startswith(ASPECT)]
        ratings = {role: ValueSurvey(reading.settings.scale) for role in rated}
        self.shared, filters = SharedIds(layout, options), FilterSurvey(layout)
        self.float_ids = places.keys() & _ID_ROLES  # roles whose every id was saved as 12.0
        self.rows, kept, odd_trust, nulls = 0, 0, None, set[str]()
        for rows in layout.data_batches(grid, warn):
            reading.progress()
            filters.see(rows, wanted := layout.wanted(rows))
            self.rows, kept = self.rows + len(rows) + len(rows.broken), kept + len(wanted)
            # A filter must change neither how a row's dates are read nor its ids.
            cells = layout.cells(rows)
            times.see(cells["time"])
            times.see(cells.get("trade_time", []))
            self.shared.see(cells)
            self.float_ids = {r for r in self.float_ids if all(map(_FLOAT.fullmatch, cells[r]))}
            cells = layout.cells(wanted) if layout.conditions else cells
            prices.see(cells.get("price", []))
            for role, values in ratings.items():
                values.see(list(compress(cells[role], cells["time"])))
            nulls |= {each for each in set(cells.get("ratee", ())) if each.lower() in BLANKS}
            odd_trust = odd_trust or next(filter(_is_odd_trust, cells.get("trust", [])), None)
        if not self.rows:
            raise UsageError("it has a header but no rows")
        if layout.conditions and not kept:
            raise UsageError("; ".join(["--where leaves no row", *filters.misses()]))
        if "parent" in places and not self.shared.parents_are_reviews():
            filters.statuses.pop(places["parent"], None)
        filters.warn(warn)
        if nulls:
            flag = layout.where_flag(places["ratee"], "!=", sorted(nulls))
            warn(f"{min(nulls)!r} counts as a seller; if it means that there is none, give {flag}")
        if any(places.get(role) in (grid.rounded or ()) for role in _ID_ROLES):
            warn(LOST_DIGITS)
        times.check_cut(reading.until_us, warn)
        self.calendar = times.calendar(layout.export.date_order, warn)
        self.order_matters = bool(times.misfits or times.differences)
        self.decimal_mark = prices.mark(options.decimal, grid.point_is_decimal, warn)
        self.shared.settle(warn)
        vague = "review" in places and bare(layout.column_name(places["review"])) == "id"
        self.numbered = vague and self.shared.reviews_are_numbered()
        self.layout = layout  # less the roles that a header gave, but whose cells are otherwise
        if odd_trust:
            cause = f"{odd_trust[:40]!r} is not from 0 to 1"
            self._drop("trust", cause, "uses it, and rejects such ratings", warn)
        if vague and self.shared.reviews_are_shared():
            cause = "different reviews share its values"
            self._drop("review", cause, "takes them for versions of one review", warn)
        self.values = ratings.pop("value")
        self.problem = self.values.problem(layout.column_name(places["value"]), warn)
        for role, values in ratings.items():
            if (odd := values.problem(layout.column_name(places[role]), warn)) and odd.unrated:
                warn(odd.text)

    def _drop(self, role: str, cause: str, otherwise: str, warn: Warn) -> None:
        layout, places = self.layout, dict(self.layout.places)
        if role not in (*layout.given.by_name, *layout.given.by_place):
            flag = layout.columns_flag(role, at := places.pop(role))
            warn(f"{layout.column_name(at)!r} is left unused, as {cause}; {flag} {otherwise}")
            self.layout = replace(layout, places=places)


def _is_odd_trust(text: str) -> bool:
    return not numbers.is_absent(text) and numbers.read_trust(text) is None


class _Times:
    def __init__(self, options: ReadOptions, now_us: int) -> None:
        if options.date_order not in (None, *DATE_ORDERS):
            raise UsageError(f"--date-order takes one of {', '.join(DATE_ORDERS)}")
        self._given = options.date_order
        self._zone = dates.find_zone(options.timezone)
        self._latest = date(1970, 1, 1) + timedelta(days=now_us // DAY + 2)
        self._count = self._numbers = self._serials = self._small = 0
        self._zones_seen: set[str | None] = {None}
        self._month: str | None = None  # a date that has no day
        self._worded: set[str] = set()  # dates with words
        self.misfits: dict[str, str] = {}  # for each order, a date that rules it out
        self.differences: dict[tuple[str, str], str] = {}  # a date that two orders read apart

    def see(self, texts: list[str]) -> None:
        self._count += len(texts) - texts.count("")
        if spelling := plain_spelling(texts):
            self._numbers += len(texts) - texts.count("") if spelling is not ISO else 0
            return
        days = {}
        rest = list(filterfalse(dates.UNIX_SECONDS.fullmatch, texts))
        self._numbers += len(texts) - len(rest)
        for text, count in Counter(filterfalse(_PLAIN_ISO.fullmatch, rest)).items():
            if (number := numbers.read_number(text)) is not None:
                self._numbers += count
                self._serials += count * (dates.SERIALS[0] <= number < dates.SERIALS[1])
                self._small += count * (number < dates.SMALL_NUMBERS and not _DAY.fullmatch(text))
                continue
            day_text, clock = dates.split_clock(text)
            days[day_text] = text
            if clock and clock["zone"] not in self._zones_seen and len(self._zones_seen) < 1000:
                self._check_zone(text)
                self._zones_seen.add(clock["zone"])
        for day_text, text in days.items():
            self._see_day(spelled := dates.spell(day_text), text)
            if spelled.days and len(self._worded) < 1000:
                self._worded.add(day_text)

    def _check_zone(self, text: str) -> None:
        try:
            for order in DATE_ORDERS:
                if dates.Calendar(order, self._zone).read(text) is not None:
                    return
        except dates.UnknownZoneError as error:
            raise UsageError(
                f"{error} in {text!r} does not name one zone; "
                "name it, as in --timezone America/Chicago or --timezone Asia/Kolkata"
            ) from None

    def _see_day(self, spelling: dates.Spelling, text: str) -> None:
        days = spelling.days
        if spelling.month_only and days:
            self._month = self._month or text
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

    def check_cut(self, until_us: int | None, warn: Warn) -> None:
        """A day in `--until` is UTC's, which need not be the table's."""
        cut = datetime.fromtimestamp((until_us or 0) // SECOND, UTC)
        if until_us and until_us % DAY == 0 and (local := cut.astimezone(self._zone)).utcoffset():
            warn(
                f"--until is in UTC, so the cut falls at {local:%Y-%m-%d %H:%M} local time; for "
                f"local midnight give --until {cut.replace(tzinfo=self._zone).isoformat()}"
            )

    def calendar(self, usual_order: str | None, warn: Warn) -> dates.Calendar:
        if self._month:
            warn(f"a month such as {self._month[:40]!r} stands for its first day")
        serials = self._serials > 0.6 * self._numbers
        if early := not serials and self._small * 2 > self._count:
            warn("its times are small numbers, which as Unix seconds fall in the early 1970s")
        order = self._given or self._order(usual_order)
        return dates.Calendar(order, self._zone, serials, dates.language_of(self._worded), early)

    def _order(self, usual: str | None) -> str:
        fitting = [order for order in DATE_ORDERS if order not in self.misfits]
        if usual in fitting:
            return usual
        if not fitting:
            examples = " and ".join(map(repr, dict.fromkeys(self.misfits.values())))
            raise DateOrderError(
                f"no one order of day and month fits {examples}; "
                "give one, such as --date-order dmy, and the dates that do not fit are rejected",
                fitting,
            )
        for (order, other), text in self.differences.items():
            if order in fitting and other in fitting:
                choices = " or ".join(f"--date-order {each}" for each in fitting)
                raise DateOrderError(
                    f"cannot tell day from month in dates like {text!r}; give {choices}", fitting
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
