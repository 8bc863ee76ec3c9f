"""Short ways to write events."""

from repstream.times import SECOND, parse_time

MARCH_1 = parse_time("2024-03-01") // SECOND
DAY = 86_400


def trade(buyer, seller, time=MARCH_1, id=None):
    identity = id or f"{buyer}>{seller}"
    return {"type": "transaction", "id": identity, "buyer": buyer, "seller": seller, "time": time}


def rating(buyer, seller, value, time=MARCH_1, id=None, transaction=None):
    return {
        "type": "rating",
        "id": id or f"{buyer}>{seller}@{time}",
        "transaction": transaction or f"{buyer}>{seller}",
        "rater": buyer,
        "ratee": seller,
        "value": value,
        "time": time,
    }


def rated(buyer, seller, value, time=MARCH_1, id=None):
    """A trade and its rating."""
    identity = f"{buyer}>{seller}@{time}"
    return [trade(buyer, seller, time, identity), rating(buyer, seller, value, time, id, identity)]
