"""Holds and delisting. The seeded markets compare both with the model as well."""

import itertools

import numpy as np
import pytest

from repstream.config import make_settings
from repstream.engine.layout import CLOSED, LIVE
from repstream.engine.queries.report import Report
from tests.support.markets import action, deal, replayed, time_of
from tests.support.markets_live import Running

RATINGS = [*deal("a", "ann", "S", 5), *deal("b", "bob", "S", 5), *deal("fake", "cy", "S", 2)]
WITH, WITHOUT = [3, 4], [2, 5]


def hold(day, until, **fields):
    return action("hold", day, rating="fake", until=time_of(until), **fields)


def release(day, **fields):
    return action("release", day, rating="fake", **fields)


def shown(market):
    return market.hidden("S", "ratings", "mean")


@pytest.mark.parametrize(("until", "close"), [(2.5, 3), (3, 3), (3.01, 4)])
@pytest.mark.parametrize("first", [True, False], ids=["before its rating", "after"])
def test_a_hold_lapses_at_the_first_close_at_or_after_its_end(until, close, first):
    market = Running(shards=3).send(*[hold(0.5, until)] * first).send(*RATINGS)
    assert shown(market.send(hold(0.5, until))) == WITHOUT
    assert shown(market.reach(1).restart().reach(close - 0.01)) == WITHOUT
    assert shown(market.reach(close)) == WITH
    assert shown(market.restart().send(hold(0.5, until))) == WITH


def test_a_lapse_is_not_passed_over_in_a_run_of_idle_ticks():
    held = Running(public="exact").send(*RATINGS, hold(0.5, 40)).reach(90)
    assert held.records() == Running(public="exact").send(*RATINGS).reach(90).records()


def test_a_held_rating_scores_as_a_retracted_one_does():
    settings = make_settings(preset="earned")
    held, retracted = (
        next(replayed(settings, [*RATINGS, each])[0].scores())
        for each in (hold(1, 9), action("retraction", 1, rating="fake"))
    )
    assert held["hidden"] == retracted["hidden"]
    assert held["public"] == retracted["public"]


@pytest.mark.parametrize(
    "other", [action("retraction", 1, rating="fake"), action("ban", 1, user="cy")], ids=str
)
@pytest.mark.parametrize("end", [[], [release(1.5)]], ids=["lapse", "release"])
def test_the_end_of_a_hold_undoes_nothing_else(other, end):
    assert shown(Running().send(*RATINGS, hold(0.5, 2), other, *end).reach(5)) == WITHOUT


def test_nor_does_a_restore_end_a_hold():
    assert (
        shown(Running().send(*RATINGS, hold(0.5, 9), action("restore", 1, rating="fake")))
        == WITHOUT
    )


@pytest.mark.parametrize(
    ("actions", "held_through"),
    [
        ([hold(0.1, 6), hold(0.2, 2)], 6),
        ([hold(0.1, 2), hold(0.2, 6, ratee="S")], 6),
        ([hold(0.1, 6), release(0.2, ratee="S"), hold(0.3, 2)], 2),
        ([hold(0.1, 6), hold(0.2, 4), hold(0.3, 2), release(0.15)], 4),
        ([hold(0.1, 6), release(0.2)], 0),
        ([hold(0.1, 6, ratee="another")], 0),
    ],
)
def test_each_hold_lasts_until_it_lapses_or_is_released(actions, held_through):
    for order in itertools.permutations(actions):
        market = Running().send(*RATINGS)
        for each in order:
            market.send(each)
        days = [day for day in range(8) if shown(market.reach(day)) == WITHOUT]
        assert days == list(range(held_through))


def test_a_delisted_seller_keeps_their_scores_and_outlasts_history():
    market = Running(history="2d", rating_deadline="1d").send(*RATINGS).reach(1)
    before = market.hidden("S")

    def delisted():
        facts = market.shards[0].facts
        return [bool(facts.delisted(np.array([0]), view)[0]) for view in (CLOSED, LIVE)]

    Report(market.shards[0]).take_changed()
    market.send(action("delist", 1.5, user="S"))
    assert Report(market.shards[0]).take_changed().tolist() == [0]
    assert delisted() == [False, True]
    assert market.hidden("S") == before
    market.reach(30).restart()
    assert delisted() == [True, True]
    market.send(action("relist", 30, user="S")).reach(31)
    assert delisted() == [False, False]
