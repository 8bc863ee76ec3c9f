"""Guesses at columns that no header names. A guess is only ever shown, never acted on."""

import shlex
from dataclasses import dataclass

from repstream.errors import UsageError
from repstream.files.base.roles import REQUIRED, Columns, columns_text
from repstream.files.cells import contents, vocabulary

_SHOWN_HEADERS = 12
_MOST_COLUMNS = 200
_WITHOUT_COLUMN = {
    "ratee": ("--seller NAME", "all rows are of one seller"),
    "rater": ("--no-rater", "it names no raters"),
    "time": ("--date YYYY-MM-DD", "it has no times"),
}


@dataclass(frozen=True)
class Advice:
    """What a table lacks, and the flags that would settle it."""

    problem: str
    columns: str | None  # for --columns
    guessed: tuple[str, ...]  # the roles that it adds
    unguessed: tuple[str, ...]
    has_header: bool

    def text(self, gives: str = "", more_flags: tuple[str, ...] = ()) -> str:
        if "value" in self.unguessed:
            return self.without_guess()
        flags = [f"--columns {shlex.quote(self.columns)}"] if self.columns else []
        flags += [_WITHOUT_COLUMN[role][0] for role in self.unguessed]
        others = [
            "{} if {}".format(*_WITHOUT_COLUMN[role])
            for role in self.guessed
            if role in ("rater", "ratee") and self.has_header
        ]
        if not self.has_header and {"rater", "ratee"} <= set(self.guessed):
            others.append("swap rater and ratee if the rated come first")
        if "ratee" in self.guessed and "--separate-ids" not in more_flags:
            others.append("add --separate-ids if raters and ratees are numbered separately")
        others += [f"{self._example((role,))} if it has one" for role in self.unguessed[:1]]
        aside = f" ({'; '.join(others)})" if others else ""
        return f"{self.problem}{gives}; try {' '.join([*flags, *more_flags])}{aside}"

    def without_guess(self) -> str:
        roles = (*self.guessed, *self.unguessed)
        others = ["{} if {}".format(*_WITHOUT_COLUMN[role]) for role in roles if role != "value"]
        aside = f" ({'; '.join(others)})" if others else ""
        return f"{self.problem}; name the columns, as in {self._example(roles)}{aside}"

    def _example(self, roles: tuple[str, ...]) -> str:
        named = ",".join(f"{role}=HEADER" for role in roles)
        return f"--columns {named if self.has_header else 'rater,ratee,_,value,time'}"


class MissingColumnsError(UsageError):
    """A required role has no column. `suggestion.checked` tries the advice before it is shown."""

    def __init__(self, advice: Advice) -> None:
        super().__init__(advice.text())
        self.advice = advice


def advise(
    header: list[str] | None,
    places: dict[str, int],
    missing: list[str],
    guessed: dict[str, int],
    columns: Columns,
) -> Advice:
    if columns.by_place:
        problem = f"--columns leaves out the {_listed(missing)}"
    elif header is None:
        problem = "it has no header"
    else:
        shown = ", ".join(repr(name[:40]) for name in header[:_SHOWN_HEADERS])
        more = ", ..." if len(header) > _SHOWN_HEADERS else ""
        problem = f"found no column for the {_listed(missing)} among {shown}{more}"
        names = {role: header[at][:40] for role, at in places.items() if role in REQUIRED}
        if known := [f"{role}={name}" for role, name in names.items() if name.isprintable()]:
            problem += f", only {_listed(known)}"
    return Advice(
        problem,
        columns_text(header, places, guessed, columns) if guessed else None,
        tuple(guessed),
        tuple(role for role in missing if role not in guessed),
        header is not None,
    )


def guess(
    header: list[str] | None, places: dict[str, int], missing: list[str], rows: list[list[str]]
) -> dict[str, int]:
    """A column for each missing role that has a fitting one."""
    taken = {at for role, at in places.items() if role != "item"}
    width = min(len(header) if header else max(map(len, rows), default=0), _MOST_COLUMNS)
    free = {at: contents.column(rows, at) for at in range(width) if at not in taken}
    found = {}
    for role in ("time", "value", "rater", "ratee"):
        if role in missing:
            candidates = _by_header(role, header, free) if header else _by_cells(role, free)
            if candidates:
                found[role] = candidates[0]
                del free[candidates[0]]
    return {role: found[role] for role in missing if role in found}


def _by_header(role: str, header: list[str], free: dict[int, list[str]]) -> list[int]:
    hinted = [
        at
        for at in vocabulary.likely_places(role, header)
        if at in free and contents.fits(role, free[at]) and _suits(role, header[at], free[at])
    ]
    if hinted:
        return hinted
    unknown = [
        at
        for at, cells in free.items()
        if vocabulary.says_nothing(header[at]) and contents.speaks_for(role, cells)
    ]
    return unknown if len(unknown) == 1 or role == "time" else []


def _suits(role: str, header: str, cells: list[str]) -> bool:
    if " " in vocabulary.words(header) or not vocabulary.likely_places("rater", [header]):
        return True
    # "Name" is the rater's where most rows have another, and else the name of what is rated.
    varied = len(set(cells)) * 2 > len(cells)
    return varied == (role == "rater") or not vocabulary.likely_places("ratee", [header])


def _by_cells(role: str, free: dict[int, list[str]]) -> list[int]:
    fitting = [at for at, cells in free.items() if contents.fits(role, cells)]
    if role in ("time", "value"):
        return sorted(fitting, key=lambda at: (contents.counts_rows(free[at]), -at))
    ids = [at for at in fitting if contents.looks_like_ids(free[at])]
    return [at for at in ids if not contents.counts_rows(free[at])] or ids[: role == "ratee"]


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
