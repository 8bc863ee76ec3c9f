"""The bodies of the routes that say why. docs/warnings.md gives the fields' meanings."""

from pydantic import BaseModel, Field, StrictInt

from repstream.console.shapes import Id, Open
from repstream.insight.requests import MOST_SELECTED
from repstream.shapes import Summary, Tally


class Scores(Open):
    score: float | None
    ratings: int
    mean: float | None
    average: float | None = None


class Given(BaseModel):
    id: str
    rater: str
    time: str
    value: float
    left_out: str | None


class Weighed(Given, Open):
    weight: float | None
    adds: float | None


class Explanation(Open):
    seller: str
    as_of: str
    hidden: Scores
    total: int
    left_out: dict[str, int]
    ratings: list[Weighed]


class Product(Tally):
    item: str


class Shopfront(BaseModel):
    summary: Summary | None
    listed: bool = Field(description="False while the seller is delisted.")
    place: int | None = Field(description="By `sort_key`, or without a summary by public score.")
    ranked: int = Field(description="How many sellers have a place.")
    product_count: int
    products: list[Product] = Field(description="The 20 most rated, by this seller's ratings.")


class Transaction(BaseModel):
    cancelled: bool


class Tick(BaseModel):
    time: str
    public: float | None
    hidden: float | None


class Day(Open):
    time: str
    ratings: int
    guarded: float | None
    sporas: float | None
    deviation: float | None


class Bin(BaseModel):
    low: float
    high: float
    ratings: int


class Bar(BaseModel):
    time: str
    negative: int
    neutral: int
    positive: int


class Volume(BaseModel):
    days: int = Field(description="How many a bar holds.")
    bars: list[Bar]


class Timeline(Open):
    seller: str
    as_of: str
    trail: list[Tick] = Field(description="The last 90 closes, as recorded then.")
    history: list[Day] = Field(description="Up to 300 days, from the ratings that count now.")
    values: list[Bin] = Field(description="One for each value given, or 20 if over 21 were.")
    volume: Volume


class Suspects(BaseModel):
    raters: list[Id | StrictInt] = Field(min_length=1, max_length=MOST_SELECTED)


class Banning(Suspects):
    besides: list[Id] = Field([], max_length=MOST_SELECTED, description="Sellers to leave out.")


class Change(BaseModel):
    now: Scores
    without: Scores
    removed: int = Field(description="How many ratings would stop counting.")


class Moved(Change):
    seller: str


class BanPreview(BaseModel):
    total: int = Field(description="How many sellers would lose a rating.")
    sellers: list[Moved] = Field(description="The ten who would lose the largest share.")
    selling: list[str] = Field(description="Those of the raters who sell, and are not delisted.")


class Preview(Change):
    total: int = Field(description="How many ratings these raters gave, counted or not.")
    ratings: list[Given] = Field(description="The newest 1,000 of those.")
    retractable: list[str] | None = Field(
        description="The ids of all that are not yet retracted. Null if there are over 10,000."
    )
    banned: list[str] = Field(description="Those of the raters who are banned already.")
    holdable: list[str] | None = Field(description="Likewise, those that a hold would take out.")
    held: list[str] | None = Field(description="Likewise, those that are held.")


class Alert(Open):
    seller: str
    alert: str
    ratings: int
    latest: str | None
    rater_count: int
    raters: list[str]


class Alerts(BaseModel):
    total: int
    alerts: list[Alert]
