"""Small marketplaces for the tests of explanations and warnings."""

import random

import orjson

from repstream.config import load_settings
from repstream.events.records import Records, Source
from repstream.replay import Replay
from repstream.times import LAST_TIME_US

DAY_S = 86_400
START_S = 19_723 * DAY_S  # 2024-01-01


def sale(number, buyer, value, day, seller="shop", **more):
    """A transaction and its rating. `day` may have a fraction."""
    time = START_S + round(day * DAY_S)
    trade = {"type": "transaction", "id": f"t{number}", "buyer": buyer, "seller": seller}
    rating = {"type": "rating", "id": f"r{number}", "transaction": f"t{number}", "value": value}
    return [
        {**trade, "time": time},
        {**rating, "rater": buyer, "ratee": seller, "time": time, **more},
    ]


def action(kind, day, **fields):
    name = f"{kind} {day} {fields}"
    return {"type": kind, "id": name, "time": START_S + round(day * DAY_S), **fields}


def steady(value, days, seller="shop", first=0):
    """A rating a day, each from a new buyer."""
    tags = [(f"{seller}-{day}", day) for day in range(first, first + days)]
    return [each for tag, day in tags for each in sale(tag, f"b-{tag}", value, day + 0.5, seller)]


def rush(value, count, day, seller="shop", tag="new"):
    """New accounts, all within an hour."""
    sales = (
        sale(f"{tag}{n}", f"{tag}{n}", value, day + 0.6 + n / count / 24, seller)
        for n in range(count)
    )
    return [each for events in sales for each in events]


def dokan():
    """A year of 2s, and then 20 new accounts give 5 in an hour."""
    return steady(2, 365) + rush(5, 20, 365)


def messy(seed, ratings=300):
    """Returning raters, revisions, a surge, long gaps, and every reason to leave a rating out."""
    rng, events, day = random.Random(seed), [], 0.0
    for number in range(ratings):
        day += rng.choice([0.001, 0.01, 0.3, 2, 2, 150 * (number % 70 == 69)])
        seller = rng.choice(["shop", "shop", "other"])
        trade, rating = sale(
            number, f"u{rng.randrange(60)}", rng.choice([1, 3, 4, 5, 5]), day, seller
        )
        events += [trade, rating]
        if rng.random() < 0.1:
            events.append(
                {**rating, "id": f"again{number}", "value": 2, "time": rating["time"] + 9}
            )
    events += rush(1, 30, int(day) - 5) + sale("x", "u5", 1, day)[1:] + sale("y", "twin", 5, day)
    events += (
        sale("z", "u6", 1, day) + sale("w", "u3", 1, day) + sale("v", "u9", 5, day + 20, "other")
    )
    return [
        *events,
        action("retraction", day, rating="rz"),
        action("ban", day, user="u3"),
        action("link", day, user="twin", principal="shop"),
        action("link", day, user="u1", principal="u2"),
        action("erase", day, user="u4"),
    ]


def feed(replay, events):
    replay.feed(Records(Source("test"), list(map(orjson.dumps, events)), range(len(events))))


def replayed(events, *, finish=True, until_day=None, **settings):
    until_us = None if until_day is None else (START_S + until_day * DAY_S) * 1_000_000
    replay = Replay(load_settings(settings), now_us=LAST_TIME_US, until_us=until_us)
    feed(replay, events)
    if finish:
        replay.finish()
    return replay


def hidden_of(replay, seller="shop"):
    return next(each["hidden"] for each in replay.scores() if each["seller"] == seller)
