"""Short ways to a score, through the engine."""

from repstream.config import make_settings
from repstream.engine.queries.graph import asking
from repstream.insight.viewpoint import Viewpoint
from tests.support.markets import rating, replayed, trade


def rated(rows):
    """Events from rows of rater, ratee, value and perhaps a dict of more. An hour apart."""
    events = []
    for at, (rater, ratee, value, *more) in enumerate(rows):
        fields = {"day": at / 24, "name": f"r{at:05d}"} | dict(*more)
        terms = {name: fields.pop(name) for name in ("price", "domain") if name in fields}
        events.append(trade(fields["name"], rater, ratee, fields["day"], **terms))
        events.append(rating(rater=rater, ratee=ratee, value=value, **fields))
    return events


def by_strangers(values, **more):
    return [(f"buyer {at}", "shop", value, more) for at, value in enumerate(values)]


def record_of(events, seller="shop", **settings):
    replay, rejections = replayed(make_settings(**settings), events)
    assert not rejections
    return next(record for record in replay.scores() if record["seller"] == seller)


def score_of(method, rows, extra=(), **settings):
    return record_of([*rated(rows), *extra], scores=method, **settings)["hidden"][method]


def seen_by(viewer, method, rows, extra=(), seller="shop", **settings):
    replay, rejections = replayed(make_settings(**settings), [*rated(rows), *extra])
    assert not rejections
    return Viewpoint(viewer, [method], replay.settings).fields(seller, asking([replay.shard]))
