"""Settles a table's layout: by `--columns`, the usual headers, a known export, or other words."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from repstream.errors import UsageError
from repstream.files.base.grid import SAMPLE_ROWS, Grid
from repstream.files.base.options import Reading, ReadOptions
from repstream.files.base.roles import ASPECT, HEADERS, REQUIRED, SKIP, Columns, bare, parse_columns
from repstream.files.cells import contents, vocabulary
from repstream.files.cells.dates import check_date
from repstream.files.cells.numbers import comparable, comparable_rating
from repstream.files.cells.vocabulary import STORE
from repstream.files.layouts import headings
from repstream.files.layouts.exports import recognise
from repstream.files.layouts.guessing import Guesser
from repstream.files.layouts.layout import Condition, Layout
from repstream.settings import Settings

_MOST_COLUMNS = 16_384  # as in a workbook
_CHANGES = "its rows are changes, and deleted reviews still count; `repstream bridge` applies them"


class MissingColumnsError(UsageError):
    """Required roles have no column. `suggestion` finds flags that would settle them."""

    def __init__(self, layout: Layout, missing: list[str]) -> None:
        super().__init__(f"found no column for the {' and '.join(missing)}")
        self.layout, self.missing = layout, missing


def find_layout(grid: Grid, reading: Reading) -> Layout:
    """Raises UsageError where the columns cannot be told, such as MissingColumnsError."""
    sample = list(islice((row for row in grid.rows() if any(map(str.strip, row[1]))), SAMPLE_ROWS))
    if not sample:
        raise UsageError("it is empty")
    if (options := reading.options).date is not None:
        check_date(options.date)
    columns = parse_columns(options.columns)
    layout = (headings.by_place if columns.by_place else headings.by_header)(grid, sample, columns)
    if layout.width > _MOST_COLUMNS:
        raise UsageError(f"it has {layout.width:,} columns, and the limit is {_MOST_COLUMNS:,}")
    rows = [cells for number, cells in sample if number >= layout.first_line]
    layout = _Finder(grid, layout, rows, columns, options, reading.settings).find()
    if options.extra_column is not None:
        at = headings.named(layout.header or [], options.extra_column, "the command")
        layout.places["extra"] = at
    return replace(
        layout,
        given=columns,
        conditions=tuple(_condition(layout, text) for text in options.where),
        unrated=frozenset(map(comparable_rating, options.unrated)),
        date=options.date,
        has_error_cells=grid.rounded is not None,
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
        if vocabulary.is_own_list(self._header) and "rater" not in self._columns.by_name:
            # In a list of the books that someone has read, the author is the book's.
            self._header = [re.sub(r"(?i)^authors?$", "", name) for name in self._header]
            self._places = {role: at for role, at in self._places.items() if self._header[at]}
        if self._is_nameless():
            self._places.pop("rater", None)
        self._drop_unfit()
        had_review, usual = "review" in self._places, self._usual_headers_suffice()
        self._fill(("review",) if usual else (*REQUIRED, "review"))
        self._name_rivals()
        self._find_aspects()
        self._require(usual)
        self._fill(("updated", "text"))
        self._fill(("product",) * ("item" not in self._places))
        self._find_items()
        self._fill(("contact",) * ("rater" in self._places))
        names = [bare(name) for name in self._header]
        if names.count("trust") == 1 and self._is_open("trust", names.index("trust")):
            self._places["trust"] = names.index("trust")
        for at, name in enumerate(names):  # it may as well be the rater's or the product's
            if name in ("uuid", "guid") and self._is_open("review", at):
                self._note("no column is read as the review", "review", at)
        if re.search(r"(^|\.)after\.", self._layout.column_name(self._places["value"])):
            self._notes.append(_CHANGES)
        if self._options.keep_ids and not {"order", "review"} & self._places.keys():
            self._notes.append("there are no ids to keep: no column is read as the order or review")
        if self._options.seller is not None and "ratee" in self._places:
            self._notes.append("--seller applies only where its seller column is blank")
        exported = self._export.columns(self._header).get("value")
        as_exported = "value" not in self._columns.by_name and exported == self._places["value"]
        return replace(
            self._layout,
            places={r: self._places[r] for r in HEADERS if r in self._places} | self._places,
            export=replace(self._export, thumbs=self._export.thumbs and as_exported),
            review_names_raters=had_review or not usual,
            notes=tuple(self._notes),
        )

    def _is_nameless(self) -> bool:
        return self._options.no_rater or self._columns.by_name.get("rater") == SKIP

    def _missing(self) -> list[str]:
        excused = {"rater": self._is_nameless(), "ratee": self._options.seller is not None}
        return [role for role in REQUIRED if role not in self._places and not excused.get(role)]

    def _cells(self, at: int) -> list[str]:
        return contents.column(self._rows, at)

    def _is_open(self, role: str, at: int) -> bool:
        may_share = role == "ratee" and at == self._places.get("item")
        free = may_share or at not in self._places.values()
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
            if contents.holds_none(role, self._cells(at)) and self._guesser().likely(role):
                del self._places[role]

    def _fill(self, roles: tuple[str, ...]) -> None:
        exported = self._export.columns(self._header)
        for role in roles:
            is_seller = role == "ratee" and self._options.seller is not None
            if role == "rater" and self._is_nameless():
                continue
            known = [exported[role]] if role in exported and not is_seller else []
            for at in (*known, *vocabulary.sure_places(role, self._header)):
                fits = at in known or role not in REQUIRED or contents.fits(role, self._cells(at))
                if fits and self._is_open(role, at):
                    self._take(role, at)
                    break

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
                for other in found[1:2]:
                    self._note(f"{self._header[found[0]][:40]!r} is read as {role}", role, other)
            else:
                self._notes.append(f"no column is read as {role}; name one in --columns")

    def _find_items(self) -> None:
        if not self._settings.items:
            if {"parent", "items"} & self._places.keys():
                raise UsageError("--columns names a parent or items, which need --set items=true")
            return
        at = self._places.get("product")
        is_open = "item" not in (*self._places, *self._columns.by_name)
        if at is not None and is_open and not vocabulary.is_aspect(self._layout.column_name(at)):
            self._take("item", at)
        if "item" in self._places:
            self._fill(("parent", "items"))
        elif is_open:
            self._notes.append("no column is read as the item; name one in --columns")

    def _take(self, role: str, at: int) -> None:
        self._places = {other: place for other, place in self._places.items() if place != at}
        self._places[role] = at

    def _name_rivals(self) -> None:
        """The first column that we know need not be the right one, if another says otherwise."""
        header, places, aspects = self._header, self._places, self._settings.aspects
        found = [role for role in REQUIRED if role in places and role not in self._columns.by_name]
        for role in found if header else ():
            is_bare = bare(header[taken := places[role]]) == "value"
            others = [
                at
                for at in vocabulary.rivals(role, header, header[taken])
                if at not in places.values() and contents.fits(role, self._cells(at))
                if not any(vocabulary.names_aspect(header[at], name) for name in aspects)
            ]
            if is_bare and others and vocabulary.is_overall(header[others[0]]):
                places[role], taken, others = others[0], others[0], [taken]  # value for money
                others = [] if "value" in aspects else others
            for other in others:
                pairs = set(zip(own := self._cells(taken), self._cells(other), strict=True))
                stores = [at for at in (taken, other) if STORE.match(vocabulary.words(header[at]))]
                renames = role == "ratee" and stores != [taken] and len(pairs) == len(set(own))
                if not renames and any(a != b for a, b in pairs):
                    self._note(f"{header[taken][:40]!r} is read as the {role}", role, other)
                    break

    def _note(self, choice: str, role: str, other: int) -> None:
        flag = self._so_far().columns_flag(role, other)
        self._notes.append(f"{choice}; for {self._header[other][:40]!r} give {flag}")

    def _so_far(self) -> Layout:
        return replace(self._layout, places=self._places, given=self._columns)

    def _guesser(self, rows: list[list[str]] | None = None) -> Guesser:
        taken = {at for role, at in self._places.items() if role != "item"}
        return Guesser(self._layout.header, taken, rows or self._rows)

    def _require(self, usual: bool) -> None:
        missing = self._missing()
        if self._options.date is not None and "time" in missing:
            missing.remove("time")
            if "time" not in self._columns.by_name:
                self._mention("time", "every row takes its time from --date")
        if missing == ["rater"] and (usual or self._header):
            rows = [] if usual else self._layout.first_rows(self._grid)
            if usual or self._export.name or not self._guesser(rows).likely("rater"):
                self._mention(missing.pop(), "no column is read as the rater")
        if missing:
            raise MissingColumnsError(replace(self._so_far(), export=self._export), missing)

    def _mention(self, role: str, choice: str) -> None:
        if self._header and (found := self._guesser().plausible(role)):
            self._note(choice, role, found[0])
