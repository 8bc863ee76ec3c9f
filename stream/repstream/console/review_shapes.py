"""The bodies of the routes for raters, cases and the audit. docs/moderation.md explains them."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from repstream.console.shapes import Authored, Note, PastOrder, Seen


class Rater(BaseModel):
    rater: str
    first_seen: str | None
    trades: int = Field(description="Their purchases.")
    sellers: int = Field(description="How many sellers they have bought from or rated.")
    total: int = Field(description="How many ratings they gave, counted or not.")
    banned: bool


class Raters(BaseModel):
    raters: list[Rater]
    more: bool


class Accounts(BaseModel):
    count: int
    accounts: list[str] = Field(description="Up to 20 of them.")


class Network(Accounts):
    """The other accounts on it are counted up to 1,000."""

    network: str = Field(description="A keyed hash. The origin itself is not kept.")
    ratings: int


class RatingGiven(BaseModel):
    id: str
    seller: str
    time: str
    value: float
    left_out: str | None
    score: float | None = Field(description="The seller's hidden score.")
    mean: float | None = Field(description="The seller's filtered mean over the window.")
    average: float | None = Field(None, description="The seller's plain average.")


class RaterInFull(Rater):
    sells: bool
    credit: float | None = Field(description="Their savings. Null unless `earned` is on.")
    links: Accounts
    networks: list[Network]
    start: int
    ratings: list[RatingGiven]


class Scored(BaseModel):
    seller: str
    score: float | None
    mean: float | None
    average: float | None = None


class Decided(BaseModel):
    decision: Literal["dismissed", "resolved", "reopened"]
    time: str
    by: str
    signed_in: bool
    note: str


class Acted(BaseModel):
    time: str
    by: str
    signed_in: bool


class Case(BaseModel):
    id: str
    kind: Literal["seller", "ring"]
    sellers: list[Scored]
    alerts: list[str]
    stake: float = Field(description="The ratings in question, each times its gap to the score.")
    ratings: int
    rater_count: int
    latest: str | None
    state: Literal["open", "dismissed", "resolved"]
    decision: Decided | None = Field(description="The latest, even if new evidence outdates it.")
    up: bool = Field(description="False once nothing is in question, as after a ban.")
    acted: Acted | None = Field(description="Who last sent actions, if nobody has decided since.")
    held: int = Field(description="Its ratings that would count but for a hold.")
    lapses: str | None = Field(description="When the first of those holds ends.")


class Cases(BaseModel):
    total: int
    cases: list[Case]
    age_s: int = Field(description="How long ago the workers were asked.")


class Reason(BaseModel):
    reason: str
    text: str


class Suspect(BaseModel):
    rater: str
    ratings: int
    value: float | None
    latest: str
    first_seen: str | None
    sellers: int
    banned: bool
    against: list[Reason]
    in_favour: list[Reason] = Field(alias="for")
    selected: bool
    held: list[str] = Field([], description="The ids of their held ratings of this seller.")


class RatedByRing(Scored):
    first: str
    latest: str
    ratings: int


class Picture(BaseModel):
    accounts: list[str]
    sellers: list[RatedByRing]
    ratings: list[list[int]] = Field(
        description="An account's place, a seller's, and 1 for praise."
    )


class Decision(Authored):
    decision: Literal["dismissed", "resolved", "reopened"]
    note: Note
    seen: Seen = None


class Entry(BaseModel):
    """Actions that were sent together, or a decision."""

    id: str
    sent: str
    type: str
    by: str | None
    signed_in: bool = Field(description="The name came from a personal token or the proxy.")
    reason: str | None
    batch: str | None
    count: int
    standing: int | None = Field(description="How many no later action overrules.")
    subjects: list[str | None] = Field(description="The first few. Null for an erased one.")
    ratee: str | None
    title: str = Field(description="In words, such as `Banned 3 users`.")
    undoable: int = Field(
        description="How many still stand, changed something and have an opposite."
    )


class Review(BaseModel):
    case: Case | None
    rings: list[str] = Field(description="The cases of rings that rated this seller.")
    picture: Picture | None
    total: int
    suspects: list[Suspect] = Field(description="The first 10,000.")
    history: list[Entry] = Field(description="What was done here, newest first. Up to 50.")
    seen: str = Field(description="Send it back with an action or a decision.")


class Entries(BaseModel):
    total: int
    entries: list[Entry]


class EntryInFull(Entry):
    actions: list[PastOrder]
    seen: str


class Rejection(BaseModel):
    time: str
    reason: str
    message: str
    event: str
    source: dict[str, Any]
    key: str | None = None


class Rejections(BaseModel):
    rejected: list[Rejection]
