"""Prints the figures in docs/warnings.md: who raises a warning, how soon, and at what cost.

It takes the usual settings, and with a FILE it measures that log instead of a simulation.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from unittest import mock

import numpy as np

from repstream.cli.offline.simulate import own_log
from repstream.cli.shared.options import add_settings, settings_from
from repstream.cli.shared.reading import add_file_options, rejection_log
from repstream.engine.alerts import watch
from repstream.engine.alerts.episodes import signs_by_rating
from repstream.events.records import Records
from repstream.lab.attackers.ratings import DAY_S, UNIT_SCALE, Ratings, end_us_of
from repstream.lab.evaluation.counted import Counted
from repstream.lab.market import Market
from repstream.lab.scenarios.casting import GOOD_FROM, Script
from repstream.lab.simulation import simulate
from repstream.lab.trades import honest_values, random_for
from repstream.replay import Replay
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US

SELLERS = 600
HONEST = ["boom", "season", "loyal"]
ATTACKS = ["exit-scam-rising", "exit-scam", "exit-scam-praised", "ring", "burst", "drip", "farm"]
ATTACKS += ["informed", "patient", "new-seller"]
WEEK, MONTH, BUSY_MONTH = 7, 30, 10


def played(records: Iterable[Records], settings: Settings) -> Replay:
    replay = Replay(settings, now_us=LAST_TIME_US)
    replay.shard.moves_public = False
    replay.feed_all(records)
    replay.finish()
    return replay


def warned_days(replay: Replay) -> dict[str, np.ndarray]:
    """By seller, the days with ratings at whose end a warning was up."""
    report, facts, days = replay.report(), replay.shard.facts, {}
    sellers = report.all_listed()
    for seller, name in zip(sellers.tolist(), report.names(sellers), strict=True):
        rows, raised = signs_by_rating(replay.shard, seller)
        days[name] = facts.ratings.data["time_us"][rows[raised != 0]] // DAY
    return days


def warned_in(log: Ratings, settings: Settings) -> dict[int, np.ndarray]:
    """The same for bare ratings, in their own numbers and days."""
    bare = replace(settings, scale=UNIT_SCALE, require_transaction=False)
    days = warned_days(played(log.records(), bare))
    return {int(name): each - end_us_of(-1) // DAY for name, each in days.items()}


def months(log: Ratings, settings: Settings) -> np.ndarray:
    """For each month in which a seller of 5 ratings or more was rated: whether it had a warning,
    its ratings, and whether the seller is good by all their ratings."""
    rows = []
    for seller, warned in warned_in(log, settings).items():
        theirs = log.rows_of(seller)
        good = log.satisfied[theirs].mean() >= GOOD_FROM
        numbers, counts = np.unique(log.day[theirs[4:]] // MONTH, return_counts=True)
        rows.append(np.column_stack([np.isin(numbers, warned // MONTH), counts, 0 * counts + good]))
    return np.concatenate(rows)


def scams_told(log: Ratings, starts: dict[int, int], settings: Settings, seed: int) -> list[bool]:
    """These sellers fail nine buyers in ten from their day on. Is each warned of in a week?"""
    values, random = log.value.copy(), random_for(seed, "scams")
    for seller, start in starts.items():
        rows = log.rows_of(seller)
        rows = rows[log.day[rows] >= start]
        values[rows] = honest_values(0.1, random.random_sample(len(rows)))
    warned = warned_in(replace(log, value=values), settings)
    return [
        bool(np.any((warned[s] >= day) & (warned[s] < day + WEEK))) for s, day in starts.items()
    ]


def daily_sellers(seed: int, sellers: int, days: int) -> Ratings:
    """Good sellers whose buyers come at random, one a day on average."""
    random, count = random_for(seed, "daily sellers"), sellers * days
    quality, seller = random.uniform(0.88, 0.995, sellers), random.randint(sellers, size=count)
    return Ratings(
        rater=sellers + random.randint(count // 3, size=count),
        seller=seller,
        value=honest_values(quality[seller], random.random_sample(count)),
        second=np.sort(random.randint(days * DAY_S, size=count)),
        trust=np.ones(count),
    )


def scam_starts(log: Ratings, seed: int) -> dict[int, int]:
    """For each seller, a day on which they were good, with about a rating a day around it."""
    random, starts = random_for(seed, "starts"), {}
    for seller in np.flatnonzero(np.bincount(log.seller) >= 2 * MONTH).tolist():
        rows = log.rows_of(seller)
        days = np.arange(log.day[rows[20]] + 1, log.day[-1] - 14)
        early, now, late = np.searchsorted(log.day[rows], [days - 15, days, days + 15])
        good = np.cumsum(log.satisfied[rows])[now - 1] >= GOOD_FROM * now
        if len(fit := days[good & (abs(late - early - MONTH) <= 0.2 * MONTH)]):
            starts[seller] = int(random.choice(fit))
    return starts


def show(label: str, outcomes: np.ndarray | list[bool]) -> None:
    count = len(outcomes)
    print(f"{label:48} {np.sum(outcomes)} of {count} ({np.sum(outcomes) / max(count, 1):.1%})")


def on_a_log(log: Ratings, settings: Settings, seed: int) -> None:
    warned, ratings, good = months(log, settings).T
    show("months warned", warned)
    show("  of good sellers", warned[good == 1])
    show(f"  of good sellers, with {BUSY_MONTH} ratings", warned[good * ratings >= BUSY_MONTH])
    seeds = range(seed, seed + 5)
    told = [each for n in seeds for each in scams_told(log, scam_starts(log, n), settings, n)]
    show("scams at a rating a day, warned of in 7 days", told)


def market_of(seed: int, per_day: float) -> Market:
    return Market(seed=seed, sellers=SELLERS, buyers=50_000, ratings=round(SELLERS * 365 * per_day))


def honest(market: Market, scenarios: list[str], label: str, settings: Settings) -> Replay:
    """The share of the last two months of each seller in which a warning was up."""
    simulation = simulate(market, scenarios, targets=100)
    parts, found = {each.seller: each.attack for each in simulation.targets}, defaultdict(list)
    replay = played(simulation.records(), settings)
    for seller, days in warned_days(replay).items():
        ages = (market.end_us // DAY - 1 - days) // MONTH
        found[parts.get(seller, label)] += [0 in ages, 1 in ages]
    for name, warned in found.items():
        show(f"months warned: {name}", warned)
    return replay


def attacked(market: Market, settings: Settings) -> None:
    simulation = simulate(market, ATTACKS, targets=30)
    days, delays = warned_days(played(simulation.records(), settings)), defaultdict(list)
    for target in simulation.targets:
        after = days.get(target.seller, np.empty(0)) - target.from_us // DAY + 1
        delays[target.attack].append(after[after > 0].min(initial=10**6))
    for name, found in delays.items():
        soon, ever = np.sum(np.array(found) <= WEEK), [each for each in found if each < 10**6]
        print(f"{name:48} {len(found)} sellers: {soon} in 7 days, {len(ever)} ever")


def cost(replay: Replay) -> None:
    report = replay.report()
    sellers = report.all_listed()

    def timed(work: Callable[[], object]) -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    with_them, without = [], []
    for _ in range(15):
        with_them.append(timed(lambda: report.hidden(sellers)))
        with mock.patch.object(watch, "current", return_value=np.zeros_like(sellers)):
            without.append(timed(lambda: report.hidden(sellers)))
    print(f"  warnings add {min(with_them) / min(without) - 1:.0%} to the hidden scores' time")


def simulated(settings: Settings, seed: int) -> None:
    cost(honest(market_of(seed, 1), HONEST, "steady, 1 a day", settings))
    cost(honest(market_of(seed + 1, 0.1), [], "steady, 0.1 a day", settings))
    honest(market_of(seed + 2, 1), ["one-time-buyers"], "95% buy once", settings)
    daily = daily_sellers(seed + 3, 1000, 360)
    show("months warned: good, exactly 1 a day", months(daily, settings)[:, 0])
    starts = dict.fromkeys(range(1000), 360 - WEEK)
    show("scams of those, warned of in 7 days", scams_told(daily, starts, settings, seed + 3))
    attacked(market_of(seed + 4, 1), settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=101)
    add_file_options(parser, required=False)
    add_settings(parser)
    args = parser.parse_args()
    settings = settings_from(args)
    if not args.files:
        simulated(settings, args.seed)
        return
    with rejection_log(args) as rejections, own_log(args, settings, rejections) as log:
        ratings = Counted(log.overlay(Script(), args.seed), settings).ratings
    on_a_log(ratings, settings, args.seed)


if __name__ == "__main__":
    main()
