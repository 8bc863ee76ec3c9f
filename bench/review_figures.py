"""Prints the figures in docs/moderation.md: whom a review ticks, and which rings are found.

python -m bench.review_figures [ticks] [rings] [real] [growth] [--data FOLDER]
"""

import argparse
import random
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from repstream.config import make_settings
from repstream.engine.queries import activity
from repstream.events.records import Records, Source
from repstream.files import ReadOptions, read_records
from repstream.insight.review import cases, evidence, patterns, rings
from repstream.insight.review.reads import in_process
from repstream.insight.review.ring_search import find_rings
from repstream.lab.demo import Demo
from repstream.replay import Replay
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US, SECOND, parse_time

Event = dict[str, Any]
LOGS = {
    "bitcoin-otc.csv": ("-10..10", ReadOptions(columns="rater,ratee,value,time")),
    "ciaodvd-ratings.txt": (
        "1..5",
        ReadOptions(columns="rater,ratee,_,_,value,time", separate_ids=True),
    ),
    "movietweetings100k.csv": ("0..10", ReadOptions(separate_ids=True)),
    "olist-sample.csv": ("1..5", ReadOptions(columns="rater=buyer,ratee=seller,value=rating")),
    "yelpchi.csv": ("1..5", ReadOptions(separate_ids=True)),
}


class Farm(NamedTuple):
    accounts: int
    clients: int
    part: float  # of the accounts, that rate each client
    days: int  # that each client's ratings are spread over
    cover: int  # copies of real ratings that each account also gives
    among: int | None = None  # the clients are among this many most rated sellers


FARMS = {
    "20 x 5, in 3 days": Farm(20, 5, 1.0, 3, 0),
    "20 x 5, in 60 days, cover": Farm(20, 5, 1.0, 60, 2),
    "20 x 5, 80% turn up, cover": Farm(20, 5, 0.8, 14, 5),
    "20 x 5 of the 40 busiest": Farm(20, 5, 1.0, 14, 1, 40),
    "40 x 10, half turn up": Farm(40, 10, 0.5, 60, 2),
}


def feed(replay: Replay, events: Iterable[Event], name: str = "made") -> None:
    lines = list(map(orjson.dumps, events))
    replay.feed(Records(Source(name), lines, range(len(lines))))


def demo_ticks(days: int, origins: bool, settings: Settings) -> dict[str, list[int]]:
    """Opens every case at the end of every day. Counts fakes, those ticked, and honest ticked.

    The engine sees neutral names. The fakes of an attack count from its first warning to its end.
    """
    replay, demo = Replay(settings, now_us=LAST_TIME_US), Demo(settings.scale)
    names: dict[str, str] = defaultdict(lambda: f"{draws.getrandbits(48):012x}")
    draws, fakes = random.Random(1), defaultdict[str, dict[str, tuple[str, int]]](dict)
    counts: dict[str, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    for end_us, events in islice(demo.steps(), 4 * days):
        for event in events:
            if event.get("rater", "").startswith("fake-"):
                kind = "ring" if event["value"] == settings.scale.high else "fresh accounts"
                fakes[names[event["ratee"]]][names[event["rater"]]] = kind, end_us
            event.update(
                {r: names[event[r]] for r in event.keys() & {"buyer", "seller", "rater", "ratee"}}
            )
            event["origin"] = event.get("origin") if origins else None
        feed(replay, events, str(end_us))
        if end_us % DAY:
            continue
        replay.close_through(end_us // DAY - 1)
        shards = in_process(replay.shard)
        for case in cases.warned(shards):
            seller = case.sellers[0]["seller"]
            _, review = evidence.review_seller(shards, seller) or (None, {})
            ticked = {each["rater"] for each in review["suspects"] if each["selected"]}
            lately = {n: k for n, (k, at) in fakes[seller].items() if end_us - at < 30 * DAY}
            found = 1, len(lately), len(ticked & {*lately}), len(ticked - {*fakes[seller]})
            kind = next(iter(lately.values()), "no fakes")
            counts[kind] = [a + b for a, b in zip(counts[kind], found, strict=True)]
    return counts


def farmed(ratings: list[Event], farm: Farm, scale: Any, seed: int) -> Iterator[Event]:
    """Each client is rated from a day on which they had a real rating."""
    draws, by_seller = random.Random(seed), defaultdict(list)
    for each in ratings:
        by_seller[each["ratee"]].append(each)
    busiest = sorted(by_seller.values(), key=len, reverse=True)[: farm.among]
    accounts = [f"farm {seed} {number}" for number in range(farm.accounts)]
    for theirs in draws.sample([each for each in busiest if len(each) >= 10], farm.clients):
        value, start = draws.choice([scale.low, scale.high, scale.high]), draws.choice(theirs)
        for account in draws.sample(accounts, round(farm.part * farm.accounts)):
            at = parse_time(start["time"]) // SECOND + draws.randrange(farm.days * 86_400)
            yield {"rater": account, "ratee": start["ratee"], "value": value, "time": at}
    for account in accounts * farm.cover:
        real = draws.choice(ratings)
        yield {"rater": account, **{name: real[name] for name in ("ratee", "value", "time")}}


def real_ratings(path: Path) -> tuple[list[Event], Settings]:
    scale, options = LOGS[path.name]
    settings = make_settings(scale=scale, require_transaction=False)
    runs = read_records([str(path)], settings, options, warn=lambda text: None)
    events = [orjson.loads(value) for records in runs for value in records.values]
    parts = "rater", "ratee", "value", "time"
    return [{p: each[p] for p in parts} for each in events if each["type"] == "rating"], settings


def holding(ratings: list[Event], settings: Settings) -> Replay:
    replay = Replay(settings, now_us=LAST_TIME_US)
    feed(replay, ({"type": "rating", "id": at, **each} for at, each in enumerate(ratings)))
    return replay


def rings_in(ratings: list[Event], settings: Settings) -> list[set[str]]:
    return [
        set(ring.accounts) for ring in rings.rings(in_process(holding(ratings, settings).shard))
    ]


def print_real(folder: Path) -> None:
    """Reviews each seller of an untouched log at every 25th rating, and counts who is ticked.

    It is an upper bound: an account is spared here only for having rated many sellers by then.
    """
    for name in LOGS:
        replay = holding(*real_ratings(folder / name))
        replay.finish()
        table, seen, ticked = replay.shard.facts.ratings.rows, 0, 0
        for seller in replay.report().all_listed().tolist():
            whole, fit = activity.received(replay.shard, seller), set[int]()
            for end in range(25, len(whole.day) + 1, 25):
                ratings = activity.Received._make(column[:end] for column in whole)
                first_day = ratings.day[-1] - patterns.REVIEWED_DAYS
                start = int(np.searchsorted(ratings.day, first_day, "right"))
                for each in filter(attrgetter("strong"), patterns.find_patterns(ratings, start)):
                    rated = np.bincount(table["rater"][table["time_us"] <= ratings.time_us[-1]])
                    thin = rated[ratings.account[each.places]] <= evidence.THIN_SELLERS
                    fit.update(each.places[thin | (each.reason != "burst")].tolist())
            seen, ticked = seen + len(whole.day) // 25 * 25, ticked + len(fit)
        print(f"{name}: at most {ticked} of {seen} ratings were ever ticked", flush=True)


def print_ticks(preset: str | None) -> None:
    settings = make_settings(**({"preset": preset} if preset else {}))
    for origins in (True, False):
        for kind, (reviews, fakes, ticked, honest) in demo_ticks(470, origins, settings).items():
            print(
                f"{kind}, {'with' if origins else 'without'} origins: {reviews} reviews, "
                f"{ticked} of {fakes} fakes ticked, {honest} honest buyers ticked"
            )


def print_rings(folder: Path, rounds: int) -> None:
    """Found means that one ring names half of the farm or more, and is 90% fake."""
    for name in LOGS:
        ratings, settings = real_ratings(folder / name)
        print(f"{name}: untouched, rings of {sorted(map(len, rings_in(ratings, settings)))}")
        for number, (title, farm) in enumerate(FARMS.items()):
            found = fake = named = 0
            for seed in range(1000 * number, 1000 * number + rounds):
                added = list(farmed(ratings, farm, settings.scale, seed))
                fakes = {each["rater"] for each in added}
                ring = max(
                    [set(), *rings_in(ratings + added, settings)], key=lambda r: len(r & fakes)
                )
                found += len(ring & fakes) >= max(len(fakes) / 2, 0.9 * len(ring))
                fake, named = fake + len(ring & fakes), named + len(ring)
            print(
                f"  {title}: found {found} of {rounds}; {fake} of {named} named are fake",
                flush=True,
            )


def print_growth() -> None:
    """A third of the ratings are of one seller, and a buyer gives five on average."""
    for size in (100_000, 1_000_000, 4_000_000):
        draws = np.random.default_rng(size)
        sellers = np.where(draws.random(size) < 1 / 3, 0, draws.integers(1, size // 100, size))
        raters = (draws.random(size) ** 1.5 * size / 5).astype(np.int64)
        columns = raters, sellers, draws.random(size) < 0.85, draws.integers(0, 365, size)
        tracemalloc.start()
        began = time.process_time()
        found = find_rings(*columns)
        taken, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cost = f"{1e6 * taken / size:.1f} us and {peak // size} bytes a rating"
        print(f"{size:,} ratings: {cost}, {len(found)} rings")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["ticks", "growth"])
    parser.add_argument(
        "--data", type=Path, help=f"for rings and real: a folder with {', '.join(LOGS)}"
    )
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--preset")
    args = parser.parse_args()
    if "ticks" in args.parts:
        print_ticks(args.preset)
    if "rings" in args.parts:
        print_rings(args.data or parser.error("rings needs --data"), args.rounds)
    if "real" in args.parts:
        print_real(args.data or parser.error("real needs --data"))
    if "growth" in args.parts:
        print_growth()


if __name__ == "__main__":
    main()
