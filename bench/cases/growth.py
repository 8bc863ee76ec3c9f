"""Input that lengthens one list, chain or scan of the engine, at one size and at ten times it.

Each runs in this process, so that no start-up is in the figures.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import orjson
import psutil

from bench.figures import Figure, ratios
from bench.rig import Rig
from bench.workload import DAY_S, LONG_AGO_S
from repstream.config import make_settings
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import LAST_TIME_US

Event = dict[str, Any]
_PER_DAY, _EVENTS_PER_RUN = 20, 20_000


def _time(number: int) -> int:
    return LONG_AGO_S + number * DAY_S // _PER_DAY


def _trade(number: int, buyer: object, seller: object, **more: Any) -> Event:
    fields = {"id": number, "buyer": buyer, "seller": seller, "time": _time(number)}
    return {"type": "transaction"} | fields | more


def _rating(number: int, rater: object, ratee: object, **more: Any) -> Event:
    fields = {"id": number, "transaction": number, "rater": rater, "ratee": ratee}
    return {"type": "rating", "value": 1 + number % 5, "time": _time(number)} | fields | more


def _sale(number: int, buyer: object = None, seller: object = None, **more: Any) -> list[Event]:
    """Unless they are named, the buyer is new, and the seller has fifty sales in all."""
    parties = buyer or f"b{number}", seller or f"s{number // 50}"
    return [_trade(number, *parties), _rating(number, *parties, **more)]


def _action(kind: str, number: int, **fields: Any) -> Event:
    return {"type": kind, "id": f"a{number}", "time": _time(number) + 1} | fields


def _moderated(kind: str, number: int, seller: object = None) -> list[Event]:
    """A sale, and an action on the one two days before. Each type reads its own fields."""
    earlier = max(0, number - 2 * _PER_DAY)
    user, whose = f"b{earlier}", seller or f"s{earlier // 50}"
    named = {"user": user, "principal": f"p{number}", "rating": earlier, "ratee": whose}
    deal = {"transaction": earlier, "buyer": user, "seller": whose}
    until = _time(number) + 14 * DAY_S
    return [*_sale(number, None, seller), _action(kind, number, **named, **deal, until=until)]


# Each gives the events of one step, from its number and the number of steps.
SHAPES: dict[str, Callable[[int, int], Iterable[Event]]] = {
    "sales alone": lambda n, _: _sale(n),
    "one transaction id, both ways": lambda n, size: [
        _trade(n, *(("ann", "bob") if n < size // 2 else ("bob", "ann")), id="t")
    ],
    "one transaction id, rated each time": lambda n, _: [
        _trade(n, "ann", "shop", id="t"),
        _rating(n, "ann", "shop", transaction="t"),
    ],
    "one transaction id, many buyers": lambda n, _: [
        _trade(n, f"b{n}", "shop", id="t"),
        _rating(n, f"stranger{n}", f"s{n // 50}" if n % _PER_DAY else "shop", transaction="t"),
    ],
    "one rating id, one seller": lambda n, _: _sale(n, None, "shop", id="r"),
    "one rating id, every seller": lambda n, _: [
        *_sale(n, None, f"s{n}", id="r"),
        _action("retraction", n, rating="r", ratee=f"s{n}"),
    ],
    "one buyer, one seller": lambda n, _: _sale(n, "ann", "shop"),
    "ratings that wait": lambda n, _: [_rating(n, f"b{n}", f"s{n // 50}")],
    "one user, banned and unbanned": lambda n, _: [
        *_sale(n),
        _action(("ban", "unban")[n % 3 % 2], n, user="b0"),
    ],
    "one rating, held again and again": lambda n, _: [
        *_sale(n),
        _action("hold", n, rating=0, until=_time(2 * n + 1)),
    ],
    "links to one principal": lambda n, _: [
        *_sale(n),
        _action("link", n, user=f"b{n}", principal="farm"),
    ],
    "links in one chain": lambda n, _: [
        *_sale(n),
        _action("link", n, user=f"b{n}", principal=f"b{n + 1}"),
    ],
    **{
        f"{kind}, daily, {whose}": lambda n, _, kind=kind, seller=seller: _moderated(
            kind, n, seller
        )
        for kind in ("retraction", "hold", "cancel", "ban", "link", "erase")
        for whose, seller in (("many sellers", None), ("one seller", "shop"))
    },
}


def run(rig: Rig) -> Iterator[Figure]:
    yield _memory_of_bans(rig.scaled(100_000))  # first, while the heap has no room to spare
    cpu_s = partial(_cpu_s, {"preset": "earned", **rig.changes})
    for name, shape in SHAPES.items():
        sizes = 100, rig.scaled(6000), 10 * rig.scaled(6000)
        first, *logs = (_runs(e for n in range(size) for e in shape(n, size)) for size in sizes)
        cpu_s(first)  # compiles
        short, long = zip(*([cpu_s(log) for log in logs] for _ in range(rig.repeat)), strict=True)
        remark = f"{min(long):.1f} s of CPU"
        yield Figure(name, ratios(long, short), "times", at_most=12, remark=remark)
    yield from _history(rig)


def _history(rig: Rig) -> Iterator[Figure]:
    ratings, days = rig.scaled(200_000), rig.scaled(11 * 365)
    steady = (
        event | {"time": LONG_AGO_S + n * days * DAY_S // ratings}
        for n in range(ratings)
        for event in _sale(n, f"b{n * 7919 % 48_000}", f"s{n * 104_729 % 4801}")
    )
    sparse = (e | {"time": at} for n, at in enumerate((DAY_S, LONG_AGO_S)) for e in _sale(n))
    for name, log in (("eleven years", _runs(steady)), ("two sales, decades apart", _runs(sparse))):
        every = [{"preset": "earned", "history": each} for each in ("off", "90d")]
        rounds = [[_cpu_s(each, log) for each in every] for _ in range(rig.repeat + 1)][1:]
        without, bounded = zip(*rounds, strict=True)
        remark = f"{min(bounded):.2f} s of CPU"
        figure = f"history=90d / off, {name}"
        yield Figure(figure, ratios(bounded, without), "times", at_most=1.5, remark=remark)


def _memory_of_bans(count: int) -> Figure:
    log = _runs(_action("ban", 0, id=n, user=n) for n in range(count))
    _replayed({}, _runs([_action("ban", 0, user=0)]))
    before, replay = psutil.Process().memory_info().rss, _replayed({}, log)
    used = psutil.Process().memory_info().rss - before
    return Figure("a ban, in each shard", [used / replay.accepted], "bytes")


def _runs(events: Iterable[Event]) -> list[Records]:
    lines, runs = map(orjson.dumps, events), list[Records]()
    while values := list(islice(lines, _EVENTS_PER_RUN)):
        start = len(runs) * _EVENTS_PER_RUN
        runs.append(Records(Source("shape"), values, range(start, start + len(values))))
    return runs


def _replayed(settings: dict[str, str], log: list[Records]) -> Replay:
    replay = Replay(make_settings(**settings), now_us=LAST_TIME_US)
    for records in log:
        replay.feed(records)
    replay.finish()
    return replay


def _cpu_s(settings: dict[str, str], log: list[Records]) -> float:
    start = time.process_time()
    list(_replayed(settings, log).scores())
    return time.process_time() - start
