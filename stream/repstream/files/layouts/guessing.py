"""Guesses at columns that no header names. A guess is only ever shown, never acted on."""

import re
from collections.abc import Iterator

from repstream.files.cells import contents, vocabulary

Choice = dict[str, int | None]  # a column for each missing role, or None to do without
_MOST_COLUMNS = 200


class Guesser:
    def __init__(self, header: list[str] | None, taken: set[int], rows: list[list[str]]) -> None:
        self._header = header or []
        width = min(len(self._header) or max(map(len, rows), default=0), _MOST_COLUMNS)
        self._cells = {at: contents.column(rows, at) for at in range(width) if at not in taken}
        self._of_things = vocabulary.lists_things(self._header)
        self._silent = [at for at in self._cells if header and vocabulary.says_nothing(header[at])]
        self._mails = [at for at, cells in self._cells.items() if contents.are_mails(cells)]

    def choices(self, missing: list[str], ratee: str) -> Iterator[tuple[str, Choice]]:
        """Give the likeliest choice, and then each that differs from it, with the role in which."""
        yield "", (first := self._completed({}, missing, ratee))
        for role in ("ratee", "value", "rater", "time"):
            if role not in missing:
                continue
            is_open = first[role] is None or not self._header
            others: list[int | None] = [*self.plausible(role, lenient=is_open)[:2]]
            others = [at for at in others if is_open or at not in first.values()]
            may_lack = role in ("ratee", "rater") and (bool(self._header) or None in first.values())
            for at in [*others, None] if may_lack else others:
                if at != first[role]:
                    yield role, self._completed({role: at}, missing, ratee)

    def likely(self, role: str, lenient: bool = False) -> list[int]:
        """Give the columns that a header or their cells speak for, best first."""
        header, free = self._header, self._cells
        if not header:
            return self._by_cells(role, lenient)
        hinted = [at for at in vocabulary.likely_places(role, header) if at in free]
        hinted = [at for at in hinted if contents.fits(role, free[at])]
        if hinted := [at for at in hinted if lenient or self._suits(role, at)]:
            return hinted
        found = [at for at in self._silent if contents.speaks_for(role, free[at])]
        is_sole = len(found) == 1 and not (found[0] in self._mails and self._mails[1:])
        return found if is_sole or role == "time" else []

    def plausible(self, role: str, lenient: bool = False) -> list[int]:
        """The same, or failing those the columns that might hold a party."""
        header, free = self._header, self._cells
        if (found := self.likely(role, lenient)) or not header or role in ("time", "value"):
            return found
        found = [at for at in free if vocabulary.may_name(role, header[at])]
        is_rater, silent = role == "rater", self._silent
        mails = [at for at in self._mails if contents.is_varied(free[at]) == is_rater]
        found += self._mails if self._mails[1:] or lenient else mails
        found.sort(key=lambda at: len(set(free[at])), reverse=is_rater)
        if role == "ratee":  # what is rated comes back, except in one person's list
            found = [at for at in found if self._of_things or contents.comes_back(free[at])]
            for at, cells in free.items() if self._of_things else ():
                is_code = at in silent and contents.are_codes(cells)
                found += [at] * (is_code or vocabulary.words(header[at]) == "title")
        if lenient:  # any names, such as a tutor's and a student's: there are more raters
            named = (at for at in silent if not contents.is_data(free[at]))
            found += [at for at in named if contents.is_varied(free[at]) == is_rater]
        return [at for at in dict.fromkeys(found) if contents.fits(role, free[at])]

    def _completed(self, choice: Choice, missing: list[str], ratee: str) -> Choice:
        parties, header = ("rater", "ratee"), self._header
        for role in ("time", *parties, "value") if header else ("time", "value", *parties):
            if role in missing and role not in choice:
                free = [at for at in self.plausible(role) if at not in choice.values()]
                if role == "value" and header:  # products get the marks for products
                    ratee = ratee if (at := choice.get("ratee")) is None else header[at]
                    is_thing = vocabulary.names_thing(ratee)
                    free.sort(key=lambda at: vocabulary.names_thing(header[at]) != is_thing)
                    free.sort(key=lambda at: not vocabulary.is_overall(header[at]))
                choice[role] = next(iter(free), None)
        return {role: choice[role] for role in missing}

    def _suits(self, role: str, at: int) -> bool:
        name, cells = self._header[at], self._cells[at]
        if role == "rater" and self._of_things:  # a bare name there is a work's, or its maker's
            return not re.fullmatch(r"(first |last |full )?name|authors?", vocabulary.words(name))
        if " " in vocabulary.words(name) or not vocabulary.likely_places("rater", [name]):
            return True
        # "Name" is the rater's where most rows have another, and else the name of what is rated.
        of_rater = contents.is_varied(cells) and not self._of_things
        return of_rater == (role == "rater") or not vocabulary.likely_places("ratee", [name])

    def _by_cells(self, role: str, lenient: bool) -> list[int]:
        free = self._cells
        fitting = [at for at, cells in free.items() if contents.fits(role, cells)]
        if role in ("time", "value"):
            fitting.sort(key=lambda at: (contents.counts_rows(free[at]), -at))
            return fitting[:1] if lenient else fitting
        values = self._by_cells("value", True)
        ids = [at for at in fitting if contents.looks_like_ids(free[at]) and at not in values]
        found = [at for at in ids if not contents.counts_rows(free[at])]
        if len(ids) == 1 and role == "rater" and not lenient:  # then as for "Name"
            return [at for at in found if contents.is_varied(free[at])]
        return found or ids[: role == "ratee"]
