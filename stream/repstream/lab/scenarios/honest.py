"""Honest cases that look like attacks, and must not suffer."""

from dataclasses import replace

import numpy as np

from repstream.lab.scenarios.scene import Part, Scenario, Scene
from repstream.lab.trades import GUEST, Trades, draw_for, home_origins
from repstream.times import DAY

_LOYAL_BUYERS = 10
_ONE_TIME_SHARE = 0.95


def _more_sales(scene: Scene, part: Part, count: int, until_us: int | None = None) -> None:
    """Half go to people who have never bought before."""
    buyers = np.concatenate([scene.buyers(count // 2), scene.new("guest", count - count // 2)])
    values = scene.honest(scene.stage.quality[part.seller], count)
    scene.add(part.seller, buyers, scene.times(count, part.from_us, until_us), values)


def _boom(scene: Scene, part: Part) -> None:
    _more_sales(scene, part, scene.usual(part.seller, part.from_us, 4.0))


def _season(scene: Scene, part: Part) -> None:
    _more_sales(scene, part, scene.usual(part.seller, part.from_us), scene.last(30))


def _loyal(scene: Scene, part: Part) -> None:
    weeks = max(2, (scene.stage.end_us - part.from_us) // (7 * DAY))
    buyers = np.tile(scene.new("guest", _LOYAL_BUYERS), weeks)
    values = scene.honest(scene.stage.quality[part.seller], len(buyers))
    scene.add(part.seller, buyers, scene.times(len(buyers), part.from_us), values)


def _one_time(scene: Scene, part: Part) -> None:
    salt = scene.salt()

    def change(trades: Trades) -> Trades:
        once = draw_for(trades.id, salt) < _ONE_TIME_SHARE
        buyer = np.where(once, GUEST + trades.id, trades.buyer)
        return replace(trades, buyer=buyer, origin=home_origins(buyer))

    scene.changes.append(change)


SCENARIOS = (
    Scenario("boom", "honest", "sales rise fivefold for 60 days", _boom),
    Scenario("season", "honest", "sales triple for 30 days, and fall back", _season),
    Scenario("loyal", "honest", "10 buyers come back about once a week", _loyal, days=None),
    Scenario(
        "one-time-buyers",
        "honest",
        "95% of all ratings come from people who buy once",
        _one_time,
        "all",
        None,
    ),
)
