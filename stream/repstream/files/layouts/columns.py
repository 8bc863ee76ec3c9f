"""Settles a table's layout: by `--columns`, the usual headers, a known export, or other words."""

from dataclasses import dataclass, replace
from itertools import islice

from repstream.errors import UsageError
from repstream.files.base.grid import SAMPLE_ROWS, Grid, Row
from repstream.files.base.options import ReadOptions
from repstream.files.base.roles import ASPECT, HEADERS, REQUIRED, SKIP, Columns, bare, parse_columns
from repstream.files.cells import contents, vocabulary
from repstream.files.cells.dates import check_date
from repstream.files.cells.numbers import comparable, comparable_rating
from repstream.files.layouts import headings
from repstream.files.layouts.exports import recognise
from repstream.files.layouts.guessing import MissingColumnsError, advise, guess
from repstream.files.layouts.layout import Condition, Layout
from repstream.settings import Settings

_GUESSING_ROWS = 20_000
_GUESSING_CHARACTERS = 1 << 23


def find_layout(grid: Grid, options: ReadOptions, settings: Settings) -> Layout:
    """Raises UsageError where the columns cannot be told: MissingColumnsError has a guess."""
    sample = list(islice((row for row in grid.rows() if any(map(str.strip, row[1]))), SAMPLE_ROWS))
    if not sample:
        raise UsageError("it is empty")
    if options.date is not None:
        check_date(options.date)
    columns = parse_columns(options.columns)
    layout = headings.usual_layout(grid, sample, columns)
    rows = [cells for number, cells in sample if number >= layout.first_line]
    layout = _Finder(grid, layout, rows, columns, options, settings).find()
    if options.extra_column is not None:
        at = headings.named(layout.header or [], options.extra_column, "the command")
        layout.places["extra"] = at
    return replace(
        layout,
        given=columns,
        conditions=tuple(_condition(layout, text) for text in options.where),
        unrated=frozenset(map(comparable_rating, options.unrated)),
        date=options.date,
        has_error_cells=grid.sheet is not None,
    )


def _condition(layout: Layout, text: str) -> Condition:
    column, equals, values = text.partition("=")
    if not equals or not column.rstrip("! "):
        raise UsageError(f"--where takes COLUMN=A,B or COLUMN!=A,B, not {text[:80]!r}")
    name, values = column.removesuffix("!").strip(), values.removeprefix("=")
    try:
        place = headings.named(layout.header or [], name, "--where")
    except UsageError:
        numbers = {str(at + 1): at for at in range(layout.width)}
        if name not in (known := layout.places | numbers):
            raise
        place = known[name]
    # The whole is a value too, as a cell may hold a comma.
    listed = frozenset(map(comparable, [values, *values.split(",")]))
    return Condition(place, listed, not column.endswith("!"))


@dataclass
class _Finder:
    """Whatever the usual headers can read, they read: derived ids depend on the columns."""

    _grid: Grid
    _layout: Layout
    _rows: list[list[str]]
    _columns: Columns
    _options: ReadOptions
    _settings: Settings

    def __post_init__(self) -> None:
        self._header = [] if self._columns.by_place else self._layout.header or []
        self._places = dict(self._layout.places)
        self._export = recognise(self._header)
        self._notes: list[str] = []

    def find(self) -> Layout:
        if self._is_nameless():
            self._places.pop("rater", None)
        self._drop_unfit()
        had_review, usual = "review" in self._places, self._usual_headers_suffice()
        self._fill(("review",) if usual else (*REQUIRED, "review"))
        self._check_value()
        self._find_aspects()
        self._check_rater()
        self._require(usual)
        self._fill(("updated", "text"))
        self._fill(("product",) * ("item" not in self._places))
        self._find_items()
        self._fill(("contact",) * ("rater" in self._places))
        names = [bare(name) for name in self._header]
        if names.count("trust") == 1 and self._is_open("trust", names.index("trust")):
            self._places["trust"] = names.index("trust")
        found = {"trust", "review"} - {*self._columns.by_name, *self._columns.by_place}
        return replace(
            self._layout,
            places={r: self._places[r] for r in HEADERS if r in self._places} | self._places,
            tentative=frozenset(found),
            export=self._export
            if self._rates_as_exported()
            else replace(self._export, thumbs=False),
            review_names_raters=had_review or not usual,
            notes=tuple(self._notes),
        )

    def _rates_as_exported(self) -> bool:
        return "value" not in self._columns.by_name and (
            self._export.columns(self._header).get("value") == self._places["value"]
        )

    def _is_nameless(self) -> bool:
        return self._options.no_rater or self._columns.by_name.get("rater") == SKIP

    def _missing(self) -> list[str]:
        excused = {"rater": self._is_nameless(), "ratee": self._options.seller is not None}
        return [role for role in REQUIRED if role not in self._places and not excused.get(role)]

    def _cells(self, at: int) -> list[str]:
        return contents.column(self._rows, at)

    def _is_open(self, role: str, at: int) -> bool:
        free = at not in self._places.values() or (
            role == "ratee" and at == self._places.get("item")
        )
        return free and role not in self._places and role not in self._columns.by_name

    def _usual_headers_suffice(self) -> bool:
        if (missing := self._missing()) != ["rater"] or not self._layout.header:
            return not missing
        width = min(max(map(len, self._rows), default=0), 200)
        others = (self._cells(at) for at in range(width) if at not in self._places.values())
        return "order" in self._places or not any(map(contents.looks_like_ids, others))

    def _drop_unfit(self) -> None:
        """A column called Feedback may hold the text, beside another that holds the stars."""
        for role in ("value", "time"):
            at = self._places.get(role)
            if at is None or not self._header or role in self._columns.by_name:
                continue
            if contents.holds_none(role, self._cells(at)) and guess(
                self._header, self._places, [role], self._rows
            ):
                del self._places[role]

    def _fill(self, roles: tuple[str, ...]) -> None:
        exported = self._export.columns(self._header)
        for role in roles:
            is_seller = role == "ratee" and self._options.seller is not None
            if role == "rater" and self._is_nameless():
                continue
            known = [exported[role]] if role in exported and not is_seller else []
            for at in (*known, *vocabulary.sure_places(role, self._header)):
                if self._is_open(role, at) and (at in known or self._fits(role, at)):
                    self._take(role, at)
                    break

    def _fits(self, role: str, at: int) -> bool:
        return role not in REQUIRED or contents.fits(role, self._cells(at))

    def _find_aspects(self) -> None:
        for role in self._places:
            name = role.removeprefix(ASPECT)
            if name != role and name not in self._settings.aspects:
                raise UsageError(f"--columns names the aspect {name!r}, which `aspects` lacks")
        named = (*REQUIRED, *self._columns.by_name)  # any other role gives way, as price may
        for name in self._settings.aspects:
            fixed = {at for role, at in self._places.items() if role in named or ASPECT in role}
            free = [at for at in range(len(self._header)) if at not in fixed]
            found = [at for at in free if vocabulary.names_aspect(self._header[at], name)]
            if (role := ASPECT + name) in (*named, *self._places):
                continue
            if found:
                self._take(role, found[0])
            else:
                self._notes.append(f"no column is read as {role}; name one in --columns")

    def _find_items(self) -> None:
        if not self._settings.items:
            if {"parent", "items"} & self._places.keys():
                raise UsageError("--columns names a parent or items, which need --set items=true")
            return
        at = self._places.get("product")
        may_be_item = "item" not in (*self._places, *self._columns.by_name)
        if (
            at is not None
            and may_be_item
            and not vocabulary.is_aspect(self._layout.column_name(at))
        ):
            self._take("item", at)
        if "item" in self._places:
            self._fill(("parent", "items"))
        elif may_be_item:
            self._notes.append("no column is read as the item; name one in --columns")

    def _take(self, role: str, at: int) -> None:
        self._places = {other: place for other, place in self._places.items() if place != at}
        self._places[role] = at

    def _check_value(self) -> None:
        """Of several columns of ratings, the first that we know need not be the verdict."""
        if "value" not in self._places or "value" in self._columns.by_name:
            return
        header, taken = self._header, self._places["value"]
        others = [
            at
            for at in vocabulary.sure_places("value", header)
            if at not in self._places.values() and contents.fits("value", self._cells(at))
            if not any(vocabulary.names_aspect(header[at], a) for a in self._settings.aspects)
        ]
        if not others or vocabulary.is_overall(header[taken]):
            return
        other = others[0]
        if bare(header[taken]) == "value" and vocabulary.is_overall(header[other]):
            self._places["value"], taken, other = other, other, taken
        if self._cells(taken) != self._cells(other):
            self._note(f"{header[taken][:40]!r} is read as the rating", "value", other)

    def _check_rater(self) -> None:
        """Author may be a book's, and a name may be several people's, where an id is not."""
        if not self._header or "rater" not in self._places or "rater" in self._columns.by_name:
            return
        name = self._header[self._places["rater"]]
        others = [
            at
            for at in vocabulary.sure_places("rater", self._header)
            if vocabulary.is_id(self._header[at]) and at not in self._places.values()
        ]
        if others and not vocabulary.is_id(name) and "mail" not in bare(name):
            self._note(f"{name[:40]!r} is read as the rater", "rater", others[0])

    def _note(self, choice: str, role: str, other: int) -> None:
        name = self._header[other]
        layout = replace(self._layout, places=self._places, given=self._columns)
        flag = layout.columns_flag(role, other)
        self._notes.append(f"{choice}; for {name[:40]!r} give {flag}")

    def _require(self, usual: bool) -> None:
        missing = self._missing()
        if self._options.date is not None and "time" in missing:
            missing.remove("time")
            if self._header and "time" not in self._columns.by_name:
                self._mention("time", "every row takes its time from --date")
        if usual and missing:
            self._mention("rater", "no column is read as the rater")
        if usual or not missing:
            return
        header = self._layout.header
        guessed = guess(header, self._places, missing, self._more_rows())
        if self._export.name:
            guessed.pop("rater", None)
        if self._header and "rater" not in guessed:
            missing = [role for role in missing if role != "rater"]
        if missing:
            raise MissingColumnsError(advise(header, self._places, missing, guessed, self._columns))

    def _mention(self, role: str, choice: str) -> None:
        if self._header and (found := guess(self._header, self._places, [role], self._rows)):
            self._note(choice, role, found[role])

    def _more_rows(self) -> list[list[str]]:
        """In a sorted table, the first rows alone can make an id look like a row's number."""
        rows: list[Row] = []
        size = 0
        for row in islice(self._grid.rows(), _GUESSING_ROWS):
            rows.append(row)
            if (size := size + sum(map(len, row[1])) + len(row[1])) > _GUESSING_CHARACTERS:
                break
        start = self._layout.first_line
        return [cells for number, cells in rows if number >= start and any(cells)]
