"""The bodies of requests and responses, from which the OpenAPI description is made."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictFloat,
    StrictInt,
    StringConstraints,
    create_model,
    model_validator,
)

from repstream.client.actions import MAX_NOTE
from repstream.events.types import ACTIONS, EventType
from repstream.insight.requests import MOST_SELECTED
from repstream.shapes import MAX_ID_BYTES, Item, Refusal, Summary
from repstream.shapes import HiddenScore as HiddenScore
from repstream.shapes import PublicScore as PublicScore

MAX_PAGE = 1000
MAX_ORDERS = MOST_SELECTED

Id = Annotated[str, StringConstraints(min_length=1, max_length=MAX_ID_BYTES)]
Note = Annotated[str, StringConstraints(max_length=MAX_NOTE, pattern=r"[^ \t\r\n]")]


class Open(BaseModel):
    """May hold more fields than it names."""

    model_config = ConfigDict(extra="allow")


class Health(BaseModel):
    status: Literal["ok"]


class Wanted(BaseModel):
    sellers: list[Id | StrictInt] = Field(max_length=MAX_PAGE)


class PublicScores(BaseModel):
    scores: list[PublicScore | None] = Field(description="In the order asked. Null for no score.")


class Summaries(BaseModel):
    summaries: list[Summary | None] = Field(description="In the order asked. Null for none.")


class WantedItems(BaseModel):
    items: list[Id | StrictInt] = Field(max_length=MAX_PAGE)


class Items(BaseModel):
    items: list[Item | None] = Field(description="In the order asked. Null for none.")


class BestSeller(BaseModel):
    seller: str
    sort_key: float


class BestSellers(BaseModel):
    sellers: list[BestSeller]


class BestItem(BaseModel):
    item: str
    sort_key: float


class BestItems(BaseModel):
    items: list[BestItem]


class Ranked(BaseModel):
    seller: str
    score: float


class Ranking(BaseModel):
    sellers: list[Ranked]


class ActionType(BaseModel):
    """A row of the event table."""

    done: str = Field(description="The audit's word for it.")
    subject: str
    details: list[str] = Field(description="Its own fields, the subject first.")
    opposite: str | None


class Session(BaseModel):
    may_write: bool
    name: str | None = Field(description="Whose token it is. Null for a shared one.")
    simulated: bool
    may_erase: bool
    by_proxy: bool = Field(description="A proxy has signed them in.")
    actions: dict[str, ActionType]


class PendingErasure(BaseModel):
    shard: int
    waits_for: list[str]


class Holdup(BaseModel):
    partition: str
    clock: str | None
    idle: bool


class _Closing(BaseModel):
    next_close: str | None = Field(description="When public scores next move.")
    next_close_reason: str | None = Field(description="Why that has no set time.")


class NextClose(_Closing):
    stale: bool = Field(description="A shard has no running worker, so scores may be old.")


class Status(_Closing, Open):
    now: str
    processed: int = Field(description="Input records that every shard has taken, in all.")
    lag: int
    closed: str | None = Field(description="The end of the last closed tick.")
    provisional: bool
    sellers: int
    waiting: int
    unmatched: int | None = Field(description="Actions that name nothing; null if unknown.")
    rejected: dict[str, int]
    held_back_by: list[Holdup]
    pending_erasures: list[PendingErasure]
    problems: list[str]
    known: bool = Field(description="Every shard has reported, so the counts are whole.")


class Listed(BaseModel):
    seller: str
    public: float | None
    score: float | None = Field(description="The hidden score.")
    mean: float | None
    gap: float | None = Field(description="The hidden score less the public one.")
    sporas: float | None
    ratings: int
    trades: int
    alerts: list[str]
    average: float | None


class SellerPage(BaseModel):
    total: int
    sellers: list[Listed]


class Step(BaseModel):
    rater: str
    ratee: str
    value: float
    level: int
    score: float


class Paths(BaseModel):
    histos: float | None
    histos_paths: list[Step]


class _Strict(BaseModel):
    """A misspelt `ratee` would otherwise widen an action."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _keep_one_unknown_field(cls, given: Any) -> Any:
        """One is enough to refuse the body, and Pydantic would build an error for each."""
        if not isinstance(given, dict) or len(given) <= len(cls.model_fields):
            return given
        unknown = next(name for name in given if name not in cls.model_fields)
        return {name: given[name] for name in (*cls.model_fields, unknown) if name in given}


def _order_model(kind: EventType) -> type[BaseModel]:
    fields: dict[str, Any] = {"type": (Literal[kind.name], ...)}
    for name in kind.details:
        hint = _Until if name == "until" else Id | StrictInt
        fields[name] = (hint, ...) if name in kind.required else (hint | None, None)
    return create_model(kind.name.title(), __base__=_Strict, __doc__=kind.summary, **fields)


_Until = Annotated[Id | StrictFloat, Field(description="A time, or such as `14d`.")]
_ORDERS = [_order_model(kind) for kind in ACTIONS.values() if kind.command]
if TYPE_CHECKING:
    _Order = Any
else:
    _Order = Annotated[reduce(or_, _ORDERS), Field(discriminator="type")]


class Authored(_Strict):
    by: Note | None = Field(None, description="Who sends this. A personal token overrules it.")


Seen = Annotated[
    str | None,
    Field(
        max_length=30_000,
        description="The `seen` of the answer that this rests on, or `now`. With it, the request "
        "is refused if someone else has acted since, or has done the same before.",
    ),
]


class _Signed(Authored):
    reason: Note = Field(description="Why. It is written on each event.")


class Orders(_Signed):
    orders: list[_Order] = Field(min_length=1, max_length=MAX_ORDERS, fail_fast=True)
    case: Id | None = Field(None, description="The case to keep open until it is resolved.")
    seen: Seen = None


class OrdersSent(BaseModel):
    batch: str = Field(description="Written on each of these actions.")
    published: int
    seen: str | None = Field(description="For their undo, if the request had `seen` or `case`.")


class PastOrder(BaseModel):
    type: str
    id: str
    time: str
    sent: str = Field(description="When the broker took it.")
    rating: str | None = None
    ratee: str | None = None
    user: str | None = None
    principal: str | None = None
    transaction: str | None = None
    buyer: str | None = None
    seller: str | None = None
    by: str | None
    signed_in: bool = Field(description="The name came from a personal token or the proxy.")
    reason: str | None
    batch: str | None
    stands: bool = Field(description="False once a later action on the same matter overrules it.")
    until: str | None = None
    redundant: bool = Field(description="Things already stood so, and it changed nothing.")


class PastOrders(BaseModel):
    orders: list[PastOrder]


class Event(Open):
    """/v1/schemas/event has the other fields."""

    type: Literal["transaction", "rating"]


class Events(_Signed):
    events: list[Event] = Field(min_length=1, max_length=MAX_PAGE)


class EventsSent(BaseModel):
    published: int
    rejected: list[Refusal] = Field(description="Those that the workers will reject on sight.")
