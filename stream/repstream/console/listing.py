"""A page of sellers, merged from each shard's first rows, and a page of warnings."""

from collections.abc import Iterable
from typing import Any, Literal

import orjson
from pydantic import BaseModel, Field

from repstream.console.shapes import MAX_PAGE
from repstream.shapes import MAX_ID_BYTES

MAX_START = 5000  # each shard sends every row up to the page's end


class Listing(BaseModel):
    search: str = Field(
        "", max_length=MAX_ID_BYTES, description="Part of an id. An exact match comes first."
    )
    sort: Literal["seller", "public", "score", "gap", "sporas", "ratings", "trades"] = "ratings"
    order: Literal["ascending", "descending"] = "descending"
    min_ratings: int = Field(0, ge=0, le=2**31 - 1)
    max_score: float | None = Field(None, ge=0, le=1, description="The highest hidden score.")
    start: int = Field(0, ge=0, le=MAX_START)
    count: int = Field(50, ge=1, le=MAX_PAGE)

    def question(self) -> dict[str, Any]:
        asked = self.model_dump(include={"search", "sort", "min_ratings", "max_score"})
        return asked | {"limit": self.start + self.count, "descending": self.order == "descending"}

    def page(self, answers: Iterable[bytes]) -> dict[str, Any]:
        parts = [orjson.loads(answer) for answer in answers]
        rows = sorted((row for part in parts for row in part["rows"]), key=lambda r: r.pop("tie"))
        valued = [row for row in rows if row[self.sort] is not None]
        valued.sort(key=lambda row: row[self.sort], reverse=self.order == "descending")
        rows = valued + [row for row in rows if row[self.sort] is None]
        rows.sort(key=lambda row: row["seller"] != self.search)
        return {
            "total": sum(part["total"] for part in parts),
            "sellers": rows[self.start : self.start + self.count],
        }


def newest_alerts(found: dict[str, Any], start: int, count: int) -> dict[str, Any]:
    """By day, so that the list does not reshuffle with every rating."""
    by_name = sorted(found["alerts"], key=lambda each: (each["seller"], each["alert"]))
    ordered = sorted(by_name, key=lambda each: (each["latest"] or "")[:10], reverse=True)
    return {"total": found["total"], "alerts": ordered[start : start + count]}
