"""Compares the engine with the model on one seeded marketplace."""

from collections import Counter

import pytest

from repstream.engine.queries.report import Report
from repstream.engine.routing.router import Router, Span
from repstream.engine.shard import Shard
from repstream.events.decode import decode
from repstream.times import parse_time
from tests.support.markets import FILE, NOW_US, any_market, interleaved, records_of, replayed
from tests.support.model import NEWCOMER, SECOND, Action, Model, Rating, fact_of

_NEED_STANDINGS = ("score", "guarded", "sporas", "deviation")
_NEED_STAKES = ("earned", "stars", "summary.stars", "summary.sort_key")


def close_to(fields):
    if isinstance(fields, dict):
        return {name: close_to(value) for name, value in fields.items()}
    return None if fields is None else pytest.approx(fields, rel=1e-9, abs=1e-9)


def check_replay(seed):
    """Odd seeds are a plain file, and even ones a partitioned log."""
    market = any_market(seed)
    log = {FILE: market.events} if seed % 2 else market.finished(market.log())
    replay, rejections = replayed(market.settings, log)
    model = Model(market.settings)
    for arrival in interleaved(market.rng, log):
        model.add(*arrival)
    last = max(event.get("time", 0) for event in max(log.values(), key=len)) * SECOND
    ticks = [tick for facts in model.ticks.values() for tick in facts.values()]
    model.close_through(max(ticks, default=0) if seed % 2 else last // model.settings.tick_us - 1)
    found, wanted = list(replay.scores()), model.records()
    assert [each["seller"] for each in found] == [each["seller"] for each in wanted]
    for mine, theirs in zip(found, wanted, strict=True):
        assert mine["as_of"] == theirs["as_of"]
        del mine["hidden"]["alerts"]  # tests/engine/alerts has its own model
        assert mine["hidden"] == close_to(theirs["hidden"]), mine["seller"]
        assert mine["public"] == close_to(theirs["public"]), mine["seller"]
        assert mine.get("summary") == close_to(theirs.get("summary")), mine["seller"]
    _compare_rankings(replay.report(), model.view(model.closed))
    _compare_items(replay.shard, model.view(model.closed), {})
    assert replay.waiting == model.view(model.closed).waiting
    places = [(each.reason.value, each.source, each.position) for each in rejections]
    assert Counter(place for place in places if place in model.refused) == Counter(model.refused)
    assert Counter(
        (fact_of(log[source][position], model.settings), reason)
        for reason, source, position in set(places) - set(model.refused)
    ) == Counter(model.rejected.items())
    return model


def check_live(seed):
    """After every event, or every few, with ticks closing as the clocks allow."""
    market = any_market(seed, shards=1)
    settings, rng, log = market.settings, market.rng, market.finished(market.log(partitions=1))
    shard, router, model = Shard(0, settings), Router(settings), Model(settings)
    widths, known, shown = {source.name: 1 for source in log}, set(), {}
    items = {}
    for source, offset, event in interleaved(rng, log):
        records = records_of(source, [event], offset)
        span = Span(offset, offset + 1, widths)
        shard.take(router.route(records, decode(records, settings, NOW_US), span)[0])
        model.add(source, offset, event)
        before = shard.closed
        while shard.advance():
            pass
        assert shard.closed == min(model.clocks[each] for each in log) // settings.tick_us - 1
        if seed % 3 == 0 and rng.random() < 0.7 and shard.closed == before:
            continue
        model.close_through(shard.closed)
        shard.preview()
        _compare_live(Report(shard), model, known, shown, ticked=shard.closed != before)
        if settings.summary != "tick":
            _compare_rankings(Report(shard), model.live_view())
            _compare_items(shard, model.live_view(), items)
        elif not model.erased_in(shard.closed + 1):  # an erasure does not wait for the close
            _compare_closed(Report(shard), model.view(shard.closed))
            _compare_items(shard, model.view(shard.closed), items)


def _compare_closed(report, view):
    sellers = report.all_listed()
    for found in report.summaries(sellers[report.summarised(sellers)]):
        seller, as_of = found.pop("seller"), parse_time(found.pop("as_of"))
        assert as_of == (view.model.closed + 1) * view.model.settings.tick_us
        wanted = view.pages.summary(seller, as_of)
        assert found | {"listed": True} == close_to(wanted | {"listed": True}), seller


def _compare_rankings(report, view):
    if view.model.settings.summary != "off":
        sellers = report.all_listed()
        wanted = list(map(view.pages.seller_rankings, report.names(sellers)))
        assert report.rankings(sellers) == wanted


def _compare_items(shard, view, shown):
    """`shown` has what was last seen of each item."""
    assert shard.share_items()
    items, as_of = Report(shard).items, (shard.closed + 1) * shard.settings.tick_us
    changed, now = set(items.names(items.take_changed())), {}
    for found in items.scores():
        item = found.pop("item")
        assert parse_time(found.pop("as_of")) == as_of
        assert found == close_to(view.pages.item(item, as_of)), item
        now[item] = found, items.rankings(items.rows_of([item]))[0]
        assert now[item][1] == view.pages.item_rankings(item), item
    assert list(now) == view.pages.item_ids()
    assert changed >= {item for item in now | shown if now.get(item) != shown.get(item)}
    shown.clear()
    shown.update(now)


def _compare_live(report, model, known, shown, *, ticked):
    view, sellers = model.live_view(), report.all_listed()
    assert set(report.names(sellers)) == model.listed() | {each.ratee for each in view.traded}
    assert report.waiting() == view.waiting
    # A preview cannot take a standing back: newcomers are left out of it.
    known |= {rating for rating in model.ticks[Rating] if model.standing(rating) != NEWCOMER}
    erased = {action.subject for action in model.ticks[Action] if action.type == "erase"}
    unsure = {
        rating.ratee
        for rating in known - model.stamps.keys()
        if rating.rater in erased or model.standing(rating) == NEWCOMER
    }
    changed = set(report.take_changed().tolist())
    records = report.hidden(sellers)
    if model.settings.summary == "live":
        for found, summary in zip(records, report.summaries(sellers), strict=True):
            assert (summary.pop("seller"), summary.pop("as_of")) == (
                found["seller"],
                found["as_of"],
            )
            found.update({f"summary.{name}": value for name, value in summary.items()})
    for row, found in zip(sellers.tolist(), records, strict=True):
        assert ticked or row in changed or shown.get(row) == found, "a change went unannounced"
        shown[row] = found.copy()
        seller, as_of = found.pop("seller"), parse_time(found.pop("as_of"))
        del found["alerts"]
        assert all(rating.time < as_of for rating in view.counting(seller))
        wanted = view.hidden(seller, as_of)
        if model.settings.summary == "live":
            wanted |= {
                f"summary.{n}": each for n, each in view.pages.summary(seller, as_of).items()
            }
        for name in _NEED_STANDINGS if seller in unsure else ():
            del found[name], wanted[name]
        # The stakes of open ratings are a guess, and they rest on what has been previewed.
        if any(rating.ratee == seller and rating not in model.stamps for rating in view.traded):
            staked = _NEED_STAKES * model.settings.uses_earned
            for name in (*staked, *["score"] * (model.settings.hidden == "earned")):
                found.pop(name, None), wanted.pop(name, None)
        assert found == close_to(wanted), seller
