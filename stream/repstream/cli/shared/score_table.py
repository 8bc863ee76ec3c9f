"""Which of a seller's fields a table shows, so that it fits a terminal."""

from collections.abc import Collection

WIDTH = 100
GAP = 2
_FIRST = (
    *("seller", "as_of", "public.score", "public.stars", "public.ratings_at_least"),
    *("hidden.score", "hidden.stars", "hidden.mean", "hidden.median"),
)
_LAST = "hidden.alerts"
_DETAILS = {
    *("public.stars", "public.ratings_at_least", "hidden.guarded", "hidden.median"),
    *("hidden.raters", "hidden.sporas", "hidden.deviation"),
}
_PAPERS = ("hidden.raters", "hidden.sporas", "hidden.median")
_SPARE = ("as_of", "hidden.trades")  # given up in this order
CUT_TO = {"hidden.alerts": 17, "seller": 36}  # at the least; 36 holds a UUID


def score_heading(name: str) -> str:
    return name.removesuffix(".score").removeprefix("hidden.").removeprefix("public.")


def fitted(widths: dict[str, int], copies: Collection[str], wanted: str | None) -> dict[str, int]:
    """The columns to show, in order, and their widths. `copies` repeat the hidden score.

    Where neither `guarded` nor `earned` does, the papers' scores are shown. So are methods
    that were asked for. Either can make a wider table.
    """
    papers = () if widths.keys() & copies else _PAPERS
    left_out = {*_DETAILS, *copies} - {wanted, *papers} if "hidden.score" in widths else set()
    names = [name for name in _FIRST if name in widths]
    names += sorted((name for name in widths if name not in _FIRST), key=_LAST.__eq__)
    shown = {name: widths[name] for name in names if name not in left_out}
    for name in (*_SPARE, *papers[:1]):
        if _excess(shown) > 0 and name != wanted:
            shown.pop(name, None)
    for name, least in CUT_TO.items():
        if shown.get(name, 0) > least:
            shown[name] = max(least, shown[name] - max(_excess(shown), 0))
    return shown


def _excess(widths: dict[str, int]) -> int:
    return sum(widths.values()) + GAP * (len(widths) - 1) - WIDTH
