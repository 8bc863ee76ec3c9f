"""Tries a guess on the table before it is offered, and says what it would give."""

import shlex
from dataclasses import replace
from itertools import islice

from repstream.errors import UsageError
from repstream.files.base.grid import Grid
from repstream.files.base.options import DATE_ORDERS, ReadOptions
from repstream.files.base.tally import Fate, counted, row_counts
from repstream.files.layouts.columns import find_layout
from repstream.files.layouts.guessing import Advice
from repstream.files.layouts.survey import DateOrderError
from repstream.files.rows.overlaps import reconciled
from repstream.files.rows.table import Table
from repstream.settings import Settings
from repstream.times import format_time

_TRIED_ROWS = 100_000


def checked(
    advice: Advice, grid: Grid, settings: Settings, options: ReadOptions, now_us: int
) -> str:
    """The advice in words, without its guess if that would reject most rows."""
    if "value" in advice.unguessed:
        return advice.without_guess()
    options = replace(
        options,
        columns=advice.columns or options.columns,
        seller="NAME" if "ratee" in advice.unguessed else options.seller,
        no_rater=options.no_rater or "rater" in advice.unguessed,
        date=format_time(now_us) if "time" in advice.unguessed else options.date,
        decimal=options.decimal or "point",  # neither this nor the zone changes the counts
        timezone=options.timezone or "UTC",
    )
    trial = _Trial(grid, settings, options, now_us)
    try:
        gives = trial.run(may_separate="ratee" in advice.guessed)
    except UsageError as error:
        if advice.columns:
            return f"{advice.without_guess()}; the likeliest fail, as {error}"
        return advice.text()
    if gives is None:
        return advice.without_guess() if advice.columns else advice.text()
    return advice.text(gives, tuple(trial.flags))


class _Trial:
    def __init__(self, grid: Grid, settings: Settings, options: ReadOptions, now_us: int) -> None:
        self._grid = replace(grid, rows=lambda: islice(grid.rows(), _TRIED_ROWS), blocks=None)
        self._is_cut = next(islice(grid.rows(), _TRIED_ROWS, None), None) is not None
        self._settings, self._options, self._now_us = settings, options, now_us
        self.flags: list[str] = []  # that it turned out to need as well

    def run(self, *, may_separate: bool) -> str | None:
        table = self._table()
        if problem := table.survey.problem:
            if problem.unrated:
                unrated = (*self._options.unrated, problem.unrated)
                self._options = replace(self._options, unrated=unrated)
                self.flags.append(f"--unrated {shlex.quote(problem.unrated)}")
            elif problem.scale:
                self._settings = replace(self._settings, scale=problem.scale)
                self.flags.append(f"--scale={problem.scale}")
            table = self._table()
        raters, sellers, clash = set(), set(), False
        with reconciled([table], self._settings):
            for line, events in table.events():
                rating = events[-1]
                if rating.get("type") == "rating":
                    clash = clash or (
                        rating["rater"] == rating["ratee"] and rating["rater"].isdigit()
                    )
                    if table.fates[line] != Fate.REJECTED:
                        raters.add(rating["rater"])
                        sellers.add(rating["ratee"])
        if clash and may_separate:
            self._options = replace(self._options, separate_ids=True)
            self.flags.append("--separate-ids")
            return self.run(may_separate=False)
        counts, ratings = row_counts(table.fates), table.fates.count(Fate.COUNTED)
        if not ratings or counts.rejected * 2 > counts.read:
            return None
        return (
            f". The flags that follow give {counted(len(raters), 'rater')}, "
            f"{counted(len(sellers), 'seller')} and {counted(ratings, 'rating')}"
            + (f" from the first {counts.read:,} rows" if self._is_cut else "")
        )

    def _table(self) -> Table:
        layout = find_layout(self._grid, self._options, self._settings)
        try:
            return Table(self._grid, layout, self._settings, self._options, self._now_us, _ignore)
        except DateOrderError as error:
            # The next run asks which is right. Any that fits gives the same counts.
            self._options = replace(self._options, date_order=(error.fitting or DATE_ORDERS)[0])
            return self._table()


def _ignore(warning: str) -> None:
    pass
