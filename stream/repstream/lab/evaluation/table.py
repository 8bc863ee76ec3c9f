"""A table of figures by method, with the words needed to read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Table:
    """Figures are kept by method. With `beside` they are shown by measure, with those columns."""

    name: str
    title: str
    meaning: str
    simulated: bool
    rows: list[dict[str, Any]]  # each starts with `method`
    beside: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # by measure

    def figures(self) -> list[dict[str, Any]]:
        """A record for each number. One that holds for every method has the method `all`."""
        cells = [(row["method"], m, v) for row in self.rows for m, v in row.items()]
        cells += [
            ("all", f"{measure}.{name}", value)
            for measure, columns in self.beside.items()
            for name, value in columns.items()
        ]
        data = "simulated" if self.simulated else "log"
        return [
            {"table": self.name, "data": data, "method": method, "measure": m, "value": v}
            for method, m, v in cells
            if not isinstance(v, str)
        ]

    @property
    def measures(self) -> list[str]:
        return [name for name, value in self.rows[0].items() if not isinstance(value, str)]

    def shown(self) -> list[dict[str, Any]]:
        by_measure = [
            {"attack": measure} | {row["method"]: row[measure] for row in self.rows} | columns
            for measure, columns in self.beside.items()
        ]
        return by_measure or self.rows


def rows_of(methods: Sequence[str], columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each column has a value for each method."""
    return [
        {"method": method} | {name: cell(values[at]) for name, values in columns.items()}
        for at, method in enumerate(methods)
    ]


def cell(value: float | int | None) -> float | int | None:
    if value is None or isinstance(value, int):
        return value
    return None if np.isnan(value) else round(float(value), 6) + 0.0
