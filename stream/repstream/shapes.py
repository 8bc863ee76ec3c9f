"""Every record that goes in or comes out, as a typed dictionary.

The JSON Schemas, the API's models and the Faust models are made from these. It imports neither
NumPy nor Pydantic, so that every part may use it.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired, get_args, get_origin

from typing_extensions import TypedDict  # Pydantic needs this one before Python 3.12

BRIEF_SCORES = ("score", "mean", "average")  # the hidden fields that stand beside a seller's name
MAX_ID_BYTES = 256
MAX_PRICE = 1e18
MAX_ITEMS = 1000  # in one transaction
MAX_ASPECTS = 8


class About:
    """Says what a field means, and adds any keywords to its JSON Schema."""

    def __init__(self, description: str = "", **keywords: object) -> None:
        self.description = description
        self.keywords = keywords | ({"description": description} if description else {})

    def __get_pydantic_json_schema__(self, core: Any, handler: Any) -> dict[str, Any]:
        return {**handler(core), **self.keywords}


def hints_of(shape: Any) -> dict[str, Any]:
    """The type of each field, in order, whether or not it is required."""
    hints = shape.__annotations__.items()
    return {name: get_args(h)[0] if get_origin(h) is NotRequired else h for name, h in hints}


Id = str | int
Time = datetime | str | float  # a datetime without a zone is UTC
Count = Annotated[int, About(minimum=0)]
Share = Annotated[float, About(minimum=0, maximum=1)]


class Transaction(TypedDict):
    type: Literal["transaction"]
    id: Id
    buyer: Id
    seller: Id
    time: Time
    price: NotRequired[Annotated[float, About(minimum=0, maximum=MAX_PRICE)]]
    domain: NotRequired[Annotated[Id, About("The category of what was sold.")]]
    items: NotRequired[
        Annotated[
            Sequence[Id],
            About("Under `items=true`, the products that may be rated.", maxItems=MAX_ITEMS),
        ]
    ]


class Rating(TypedDict):
    type: Literal["rating"]
    id: Id
    transaction: NotRequired[Id]  # may be left out under require_transaction=false
    rater: Id
    ratee: Id
    value: Annotated[
        float, About("On the `scale`, 1..5 by default. Above the midpoint is positive.")
    ]
    time: Time
    origin: NotRequired[
        Annotated[Id, About("An IP address, taken as its /24 or /48; or any text.")]
    ]
    trust: NotRequired[
        Annotated[Share, About("From 0 to 1. It multiplies the weight in `earned`.")]
    ]
    imported: NotRequired[
        Annotated[bool, About("Under `allow_imported=true`, it needs no transaction.")]
    ]
    item: NotRequired[Annotated[Id, About("Under `items=true`, the product that is rated.")]]
    parent: NotRequired[Annotated[Id, About("The product of which `item` is a variant.")]]
    aspects: NotRequired[
        Annotated[
            Mapping[str, float | None],
            About("Further values on the `scale`, by the names in the setting `aspects`."),
        ]
    ]


Event = Transaction | Rating | Mapping[str, Any]

_Name = Annotated[str, About(minLength=1, maxLength=MAX_ID_BYTES)]
_Source = Annotated[dict[str, Any], About("Its topic, partition and offset, or file and line.")]
_AsOf = Annotated[str, About("The end of the tick.", format="date-time")]


class Head(TypedDict):
    """Starts each part of a seller's record."""

    seller: _Name
    as_of: _AsOf


class Public(TypedDict):
    score: Annotated[
        Annotated[float, About(minimum=0)] | None,
        About("From 0 to 1, or a sum under `public=accumulation`. Null with no rating."),
    ]
    ratings_at_least: Annotated[
        Count, About("The ratings that count, rounded down to 0, 1, 2, 5, 10, 20, 50 and so on.")
    ]
    stars: NotRequired[
        Annotated[float | None, About("With `earned`: the public score, on the rating scale.")]
    ]


class Hidden(TypedDict):
    """Methods named in the setting `scores` add keys of their own."""

    score: Annotated[Share | None, About("The score that the public one follows.")]
    ratings: Annotated[Count, About("Ratings that count, over all time.")]
    trades: Annotated[Count, About("Transactions as seller, over all time.")]
    guarded: Annotated[Share | None, About("The weighted share of satisfied buyers.")]
    mean: Annotated[float | None, About("Of each rater's last rating in the window, filtered.")]
    median: Annotated[float | None, About("Of the same ratings as the mean.")]
    raters: Annotated[Count, About("How many raters the mean and median rest on.")]
    sporas: Annotated[float | None, About("Sporas, up to 3000.")]
    deviation: Annotated[float | None, About("The reputation deviation of Sporas.")]
    alerts: Annotated[list[str], About("The names of the warnings that stand.")]
    earned: NotRequired[
        Annotated[Share | None, About("The share of satisfied buyers, weighted by their credit.")]
    ]
    stars: NotRequired[
        Annotated[float | None, About("With `earned`: the same weights over the values.")]
    ]
    average: NotRequired[Annotated[float | None, About("Of all ratings that count, each alike.")]]


class Tally(TypedDict):
    count: Annotated[Count, About("The ratings that count.")]
    average: Annotated[float | None, About("Of those ratings, each alike. Null with none.")]


class _Figures(Tally):
    histogram: Annotated[dict[str, Count], About("Ratings by value. They add up to `count`.")]
    recent: Annotated[dict[str, Tally], About("Over the last `30d`, `90d` and `365d`.")]
    aspects: Annotated[dict[str, Tally], About("For each name in the setting `aspects`.")]


_SortKey = Annotated[float | None, About("For sorting, not for showing. Null with no rating.")]
_Held = Annotated[Count, About("The ratings that would count but for a hold.")]


class SellerFigures(_Figures):
    stars: Annotated[float | None, About("`hidden.stars`. Null without `earned`.")]
    sort_key: _SortKey
    held: _Held
    listed: Annotated[bool, About("False while the seller is delisted.")]


class _ItemHead(TypedDict):
    item: _Name
    as_of: _AsOf


class Item(_ItemHead, _Figures):
    """What a shopper sees of a product, over all its sellers and variants."""

    sort_key: _SortKey
    held: _Held


class Summary(Head, SellerFigures):
    """What a shopper sees of a seller. It agrees with the list of their reviews."""


class PublicScore(Head, Public):
    """What anyone may see of a seller: HIPER's Indirect Reputation (IR), which moves each tick."""


class HiddenScore(Head, Hidden):
    """For the operator. `score` is HIPER's HR, and methods in `scores` add keys of their own."""


HiddenScore.__pydantic_config__ = {"extra": "allow"}  # type: ignore[attr-defined]


class Score(Head):
    """One line of `replay` or `export`. Later releases may add fields."""

    public: Public
    hidden: NotRequired[Hidden]
    summary: NotRequired[SellerFigures]


class Alert(TypedDict):
    """A warning about a seller, sent when it starts."""

    version: int
    seller: _Name
    alert: Annotated[str, About("The warning's name.")]
    since: Annotated[str, About("Its first day.", format="date-time")]
    ratings: Annotated[Count, About("How many recent ratings make it up.")]
    latest: Annotated[str | None, About("The time of the latest of those.")]
    rater_count: Count
    raters: Annotated[list[str], About("Up to 50 of those who gave them.")]


class Rejected(TypedDict):
    """An event that was refused, and why."""

    reason: str
    message: str
    source: _Source
    event: Annotated[str, About("Its first 4,096 bytes, as they came.")]
    key: NotRequired[Annotated[str, About("The key of its Kafka record, if it had one.")]]


OUTPUTS = {  # by topic
    "scores": PublicScore,
    "hidden": HiddenScore,
    "summaries": Summary,
    "items": Item,
    "alerts": Alert,
    "rejected": Rejected,
}


class FoundRating(TypedDict):
    """Where one rating stands."""

    id: str
    status: Annotated[
        str,
        About(
            "counted, waiting, held, replaced or rejected; or, where a moderator or a setting "
            "keeps it out, retracted, banned, linked, cancelled or other_role."
        ),
    ]
    why: Annotated[str, About("A sentence for people.")]
    reason: Annotated[str | None, About("The `reason` of its rejection, where that is known.")]
    rater: str | None  # these four are null where a rejected event lacks them
    ratee: str | None
    value: float | None
    time: str | None
    source: _Source


class RatingStatus(FoundRating):
    """Of the ratings with one id, the newest that counts, or else the newest."""

    others: Annotated[list[FoundRating], About("Other versions, and other sellers' ratings.")]


class FoundRatings(TypedDict):
    total: Count
    ratings: Annotated[list[FoundRating], About("Newest first.")]


class Refusal(TypedDict):
    """Why a worker would reject the event at `index`."""

    index: int
    reason: str
    message: str
