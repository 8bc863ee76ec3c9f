"""Which of a seller's or an item's fields a table shows, so that it fits a terminal."""

from collections.abc import Mapping
from typing import Any

WIDTH = 100
GAP = 2
_FIRST = (
    *("seller", "item", "as_of", "public.score", "public.stars", "public.ratings_at_least"),
    *("hidden.score", "hidden.stars", "hidden.mean", "hidden.median"),
)
_OURS = ("hidden.guarded", "hidden.earned")
_DETAILS = {
    *("public.stars", "public.ratings_at_least", "hidden.guarded", "hidden.median"),
    *("hidden.raters", "hidden.sporas", "hidden.deviation", "hidden.average", "summary.stars"),
}
_PAPERS = ("hidden.raters", "hidden.sporas", "hidden.median")
_SPARE = ("as_of", "hidden.trades")  # given up in this order
_USUAL = {"held": 0, "listed": True}  # these get a column only if some record differs
CUT_TO = {"hidden.alerts": 17, "seller": 36, "item": 36}  # at the least; 36 holds a UUID


class ScoreTable:
    """Give `row` every record, and then ask `fitted`. The column `wanted` is always shown."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted
        self._telling: set[str] = set()  # columns that differ from the hidden score, or the usual

    def row(self, record: Mapping[str, Any]) -> Mapping[str, Any]:
        row = self._figures(record, "") if "item" in record else dict(record)
        if hidden := row.get("hidden"):
            own = (name for name in _OURS if hidden.get(name.partition(".")[2]) != hidden["score"])
            self._telling.update(own)
            if "alerts" in hidden:
                row["hidden"] = {**hidden, "alerts": ", ".join(hidden["alerts"]) or "-"}
        if row.get("summary"):
            row["summary"] = self._figures(row["summary"], "summary.")
        return row

    def heading(self, name: str) -> str:
        if name == self._wanted and name in ("public.stars", "summary.stars"):
            return name
        part, _, field = name.partition(".")
        return part if field == "score" else field or part

    def fitted(self, widths: dict[str, int]) -> dict[str, int]:
        """Gives the columns to show, in order, and their widths.

        Where neither `guarded` nor `earned` is the hidden score, the papers' scores are shown. So
        are methods and aspects that were asked for. Either can make a wider table.
        """
        copies = set(_OURS) - self._telling
        papers = () if widths.keys() & copies else _PAPERS
        left_out = {*_DETAILS, *copies} - {*papers} if "hidden.score" in widths else set()
        left_out |= {name for name in widths if name.removeprefix("summary.") in _USUAL}
        left_out -= {self._wanted, *self._telling.difference(_OURS)}
        names = [name for name in _FIRST if name in widths]
        names += sorted((name for name in widths if name not in _FIRST), key=_place)
        shown = {name: widths[name] for name in names if name not in left_out}
        for name in (*_SPARE, *papers[:1]):
            if _excess(shown) > 0 and name != self._wanted:
                shown.pop(name, None)
        for name, least in CUT_TO.items():
            if shown.get(name, 0) > least:
                shown[name] = max(least, shown[name] - max(_excess(shown), 0))
        return shown

    def _figures(self, summary: Mapping[str, Any], start: str) -> dict[str, Any]:
        """Gives each aspect's average a column. Only an item has room for its histogram."""
        self._telling.update(start + n for n in _USUAL if summary.get(n, _USUAL[n]) != _USUAL[n])
        figures = {name: each for name, each in summary.items() if not isinstance(each, dict)}
        for name, aspect in summary.get("aspects", {}).items():
            figures[f"{name} " if name in figures else name] = aspect["average"]
        if self._wanted and self._wanted.startswith(f"{start}recent."):
            *_, window, name = self._wanted.split(".")
            figures[f"recent.{window}.{name}"] = summary["recent"][window][name]
        if not start:
            figures["histogram"] = " ".join(map(str, summary.get("histogram", {}).values()))
        return figures


def _place(name: str) -> int:
    return 2 if name.startswith("summary.") else name == "hidden.alerts"


def _excess(widths: dict[str, int]) -> int:
    return sum(widths.values()) + GAP * (len(widths) - 1) - WIDTH
