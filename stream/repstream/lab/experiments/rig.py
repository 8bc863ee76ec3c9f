"""What the experiments share: the form of a result, and a short way into the engine."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import orjson

from repstream.config import make_settings
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import DAY, SECOND, parse_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

START_US = parse_time("2011-01-01")  # the Saturday on which HIPER's demo begins
PAPER: dict[str, Any] = {"color": "#c2410c"}
OURS: dict[str, Any] = {"color": "#1d4ed8"}
ASIDE: dict[str, Any] = {"color": "#6b7280", "linewidth": 1}


class Finding(NamedTuple):
    measure: str
    paper: str  # what it reports; empty where it gives no number
    ours: float
    formula: float | None = None  # what the paper's own formula gives


@dataclass(frozen=True)
class Result:
    title: str
    source: str
    setup: str
    findings: list[Finding]
    verdict: str
    caption: str
    draw: Callable[["Figure"], None]


class Deal(NamedTuple):
    rater: str
    ratee: str
    value: float
    day: float = 0.0
    price: float | None = None


def fed(deals: Iterable[Deal], **settings: object) -> Replay:
    """A replay that has these trades and their ratings, and has closed no tick."""
    events = []
    for number, (rater, ratee, value, day, price) in enumerate(deals):
        head = {"id": f"{number:09d}", "time": (START_US + day * DAY) / SECOND}
        if price is not None:
            events.append(
                head | {"type": "transaction", "buyer": rater, "seller": ratee, "price": price}
            )
        parties = {"transaction": head["id"], "rater": rater, "ratee": ratee}
        events.append(head | parties | {"type": "rating", "value": float(value)})
    replay = Replay(make_settings(require_transaction=False, **settings), now_us=2 * START_US)
    replay.feed(Records(Source("experiment"), [*map(orjson.dumps, events)], range(len(events))))
    assert replay.accepted == len(events)
    return replay


def hidden_scores(deals: Iterable[Deal], **settings: object) -> dict[str, dict[str, Any]]:
    replay = fed(deals, **settings)
    replay.finish()
    return {record["seller"]: record["hidden"] for record in replay.scores()}
