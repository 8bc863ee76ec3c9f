"""What a case reports: figures, their spread, and their targets."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


class SkippedError(Exception):
    """Something that a case needs is missing here."""


class BenchError(Exception):
    """A run went wrong, so it has no figure."""


@dataclass(frozen=True)
class Figure:
    name: str
    values: Sequence[float] = ()  # one for each repeat
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    remark: str = ""

    @property
    def median(self) -> float | None:
        return statistics.median(self.values) if self.values else None

    @property
    def met(self) -> bool | None:
        """The median is what counts."""
        if self.median is not None and self.at_least is not None:
            return self.median >= self.at_least
        if self.median is not None and self.at_most is not None:
            return self.median <= self.at_most
        return None

    def record(self) -> dict[str, Any]:
        return vars(self) | {"median": self.median, "met": self.met}

    def line(self) -> str:
        median = "" if self.median is None else _number(self.median)
        spread = target = ""
        if len(self.values) > 1:
            spread = f"{_number(min(self.values))} to {_number(max(self.values))}"
        for sign, bound in ((">=", self.at_least), ("<=", self.at_most)):
            if bound is not None:
                verdict = {True: "met", False: "MISSED", None: ""}[self.met]
                target = f"{sign} {bound:,g} {verdict}"
        return row(self.name, median, self.unit, spread, f"{target}  {self.remark}".strip())


def row(name: str, median: str, unit: str, spread: str, target: str) -> str:
    return f"{name:<54} {median:>10} {unit:<9} {spread:<21} {target}".rstrip()


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    """Each from one round, so that a slow spell of the machine touches both sides."""
    return [one / other for one, other in zip(ours, theirs, strict=True)]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 or isinstance(value, int) else f"{value:.2f}"
