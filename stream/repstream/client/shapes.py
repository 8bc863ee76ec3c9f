"""Events and scores as typed dictionaries."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, NotRequired, TypedDict

Id = str | int
Time = datetime | str | float  # a datetime without a zone is UTC


class Transaction(TypedDict):
    type: Literal["transaction"]
    id: Id
    buyer: Id
    seller: Id
    time: Time
    price: NotRequired[float]
    domain: NotRequired[str]


class Rating(TypedDict):
    type: Literal["rating"]
    id: Id
    transaction: NotRequired[Id]  # may be left out under require_transaction=false
    rater: Id
    ratee: Id
    value: float
    time: Time
    origin: NotRequired[str]
    trust: NotRequired[float]  # 0..1: the marketplace's own belief in it
    imported: NotRequired[bool]  # under allow_imported=true it then needs no transaction


Event = Transaction | Rating | Mapping[str, Any]


class PublicScore(TypedDict):
    seller: str
    as_of: str
    score: float | None
    ratings_at_least: int
    stars: NotRequired[float | None]  # on the rating scale, under the preset `earned`


class HiddenScore(TypedDict):
    """Methods named in the setting `scores` add keys of their own."""

    seller: str
    as_of: str
    score: float | None
    ratings: int
    trades: int
    guarded: float | None
    mean: float | None
    median: float | None
    raters: int
    sporas: float | None
    deviation: float | None
    alerts: list[str]
    earned: NotRequired[float | None]
    stars: NotRequired[float | None]


class Refusal(TypedDict):
    """Why a worker would reject the event at `index`."""

    index: int
    reason: str
    message: str
