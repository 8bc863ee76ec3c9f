"""Prints the figures in docs/warnings.md: who raises a warning, how soon, and at what cost."""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from unittest import mock

import numpy as np

from repstream.engine.alerts import signs, watch
from repstream.lab.market import Market
from repstream.lab.simulation import Simulation, simulate
from repstream.replay import Replay
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US

SELLERS = 600
HONEST = ["boom", "season", "loyal"]
ATTACKS = ["exit-scam", "exit-scam-praised", "ring", "burst", "drip", "farm", "informed"]
ATTACKS += ["patient", "new-seller"]


def played(simulation: Simulation) -> Replay:
    replay = Replay(Settings(), now_us=LAST_TIME_US)
    for records in simulation.records():
        replay.feed(records)
    replay.finish()
    return replay


def warned_days(replay: Replay) -> dict[str, np.ndarray]:
    """By seller, the days with ratings at whose end a warning was up."""
    report, facts, rules, days = replay.report(), replay.shard.facts, replay.shard.rules, {}
    sellers = report.all_listed()
    for seller, name in zip(sellers.tolist(), report.names(sellers), strict=True):
        rows = signs.counted_rows(facts.arrays, rules, seller)
        raised = signs.daily_signs(facts.arrays, rules, rows, 0, signs.ALL)
        days[name] = facts.ratings.data["time_us"][rows[raised != 0]] // DAY
    return days


def market_of(seed: int, per_day: float) -> Market:
    return Market(seed=seed, sellers=SELLERS, buyers=50_000, ratings=round(SELLERS * 365 * per_day))


def honest(seed: int, per_day: float, scenarios: list[str], label: str) -> Replay:
    """The share of the last two months of each seller in which a warning was up."""
    market = market_of(seed, per_day)
    simulation = simulate(market, scenarios, targets=100)
    parts, months = {each.seller: each.attack for each in simulation.targets}, defaultdict(list)
    replay = played(simulation)
    for seller, days in warned_days(replay).items():
        ages = (market.end_us // DAY - 1 - days) // 30
        months[parts.get(seller, label)] += [0 in ages, 1 in ages]
    for name, warned in months.items():
        print(f"{name:28} {sum(warned)} of {len(warned)} months ({np.mean(warned):.1%})")
    return replay


def attacked(seed: int, attacks: list[str], targets: int) -> None:
    market = market_of(seed, 1)
    simulation = simulate(market, attacks, targets=targets)
    days, delays = warned_days(played(simulation)), defaultdict(list)
    for target in simulation.targets:
        after = days.get(target.seller, np.empty(0)) - target.from_us // DAY + 1
        name = target.attack
        if name == "exit-scam-rising":
            per_day = market.stage.per_day[int(target.seller.rpartition("-")[2]) - 1]
            name += " at 0.8 to 1.25 a day" if 0.8 <= per_day <= 1.25 else " at other rates"
        delays[name].append(after[after > 0].min(initial=10**6))
    for name, found in delays.items():
        soon, ever = np.sum(np.array(found) <= 7), [each for each in found if each < 10**6]
        spread = f"median {np.median(ever):g}, most {max(ever):g} days" if ever else ""
        print(f"{name:40} {len(found)} sellers: {soon} in 7 days, {len(ever)} ever; {spread}")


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=101)
    seed = parser.parse_args().seed
    cost(honest(seed, 1, HONEST, "steady, 1 a day"))
    cost(honest(seed + 1, 0.1, [], "steady, 0.1 a day"))
    honest(seed + 2, 1, ["one-time-buyers"], "95% buy once")
    attacked(seed + 3, ["exit-scam-rising"], 350)
    attacked(seed + 4, ATTACKS, 30)


if __name__ == "__main__":
    main()
