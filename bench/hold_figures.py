"""Prints what automod leaves of simulated attacks on five real logs, and what it holds besides.

python -m bench.hold_figures FOLDER [--seeds N]
"""

import argparse
import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.review_figures import LOGS
from repstream.config import make_settings
from repstream.files import sorted_records
from repstream.lab.attackers.catalogue import ATTACKERS, FARM, PLANS, Attacker
from repstream.lab.attackers.ratings import DAY_S, Ratings, name_of
from repstream.lab.attackers.targets import ENOUGH, LATELY_DAYS, TargetedLog
from repstream.lab.evaluation.counted import Counted
from repstream.lab.evaluation.shopfront import FLOODS, days_held, direction, honest_held, suspects
from repstream.lab.own_log import OwnLog
from repstream.lab.scenarios.casting import Script
from repstream.replay import Replay
from repstream.times import LAST_TIME_US

UNTOUCHED = Attacker("untouched", "honest", "", lambda campaign, target: None)
KNOWN = ATTACKERS | {FLOODS[each.name]: each for each in PLANS if each.name in FLOODS}
KNOWN[UNTOUCHED.name] = UNTOUCHED
# The targets: the most shift left of the plain average's, and the most honest ratings held.
TARGETS = {
    **dict.fromkeys(("small-ring", "flood-in-a-day"), (0.05, 0.03)),
    **dict.fromkeys(("fresh-burst", "shared-farm", "slow-flood", "aged-flood"), (0.2, 0.03)),
    **dict.fromkeys(("fresh-accounts", "one-trade", "five-trades", FARM), (0.6, 0.03)),
    "hijacked": (math.inf, 0.03),
    UNTOUCHED.name: (None, 0.01),
    "honest-boom": (None, 0.03),
    "scam": (None, 0.01),
    "scam-rising": (None, 0.1),
    "scam-jammed": (None, 1.0),
}
THIN = ("ciaodvd-ratings.txt", "olist-sample.csv")  # their targets need fewer ratings
GROWING = ("movietweetings100k.csv", "olist-sample.csv")  # the others trail off
_BUSIEST, _BAYESIAN_RATINGS = 10, 5


def read(path: Path) -> Ratings:
    """Yelp is without the reviews that its own filter held back."""
    scale, options = LOGS[path.name]
    options = replace(options, where=("fake=0",) * ("yelp" in path.name))
    settings = make_settings(scale=scale)
    with tempfile.TemporaryFile() as spool:
        log = OwnLog(sorted_records([path], settings, options), settings, spool)
        return Counted(log.overlay(Script(), 1), settings).ratings


def targeted(name: str, log: Ratings, seed: int) -> TargetedLog:
    """All attacks end on one day, after up to 900: the log's last, or else its middle one."""
    end = np.quantile(log.day, 1.0 if name in GROWING else 0.5)
    log = log[(log.day <= end) & (log.day > end - 900)]
    return TargetedLog(log, seed, 16, at_end=ENOUGH[name in THIN])


def measured(markets: list[TargetedLog], attacker: Attacker) -> tuple[float, float]:
    """The share of the average's shift that automod leaves, and of honest ratings that it holds."""
    sums = np.zeros(4)
    for market in markets:
        campaign = attacker.play(market)
        log = campaign.result()
        held_on = days_held(log, suspects(log))
        for target, way in zip(market.targets, direction(market, attacker), strict=True):
            rows = log.rows_of(target.seller)
            rows = rows[log.day[rows] <= target.end]
            clean = market.log.value[campaign.real(target)].mean()
            shown = log.value[rows].mean(), log.value[rows[held_on[rows] > target.end]].mean()
            sums[:2] += np.nan_to_num(way * (np.array(shown) - clean))
        sums[2:] += honest_held(campaign, attacker.kind == "scam", log, held_on)
    return max(0.0, sums[1] / (sums[0] or 1)), sums[3] / sums[2]


def flood_on_sort_key(log: Ratings, age_days: int) -> float:
    """The shift of `sort_key` with no automod, over that of a Bayesian average.

    In a day, new accounts give the lowest rating to each of the busiest sellers of at least that
    age, twice for each of its ratings of 120 days. It is when the marketplace had most of those.
    """
    lately = np.arange(len(log)) - np.searchsorted(log.day, log.day - LATELY_DAYS)
    end = int(log.day[lately.argmax()])
    log = log[log.day <= end]
    counts = np.bincount(log.seller[log.day > end - LATELY_DAYS], minlength=log.users)
    old = np.unique(log.seller[log.day <= end - age_days])
    if not len(old):
        return math.nan
    sellers = old[np.argsort(-counts[old], kind="stable")[:_BUSIEST]]
    victims = np.repeat(sellers, 2 * counts[sellers])
    ones = np.ones(len(victims))
    raters, seconds = log.users + np.arange(len(victims)), np.full(len(victims), end * DAY_S)
    flooded = log.plus([Ratings(raters, victims, 0 * ones, seconds, ones)])

    def keys(ratings: Ratings) -> Iterator[tuple[float, float]]:
        settings = make_settings(preset="open", scale="0..1", require_transaction=False)
        replay = Replay(settings, now_us=LAST_TIME_US)
        replay.feed_all(ratings.records())
        replay.finish()
        summaries = {each["seller"]: each["summary"] for each in replay.scores()}
        for summary in (summaries[name_of(each)] for each in sellers.tolist()):
            total = summary["count"] * summary["average"] + _BAYESIAN_RATINGS * log.value.mean()
            yield summary["sort_key"], total / (summary["count"] + _BAYESIAN_RATINGS)

    ours, theirs = np.abs(np.array([*keys(flooded)]) - np.array([*keys(log)])).sum(axis=0)
    return float(ours / theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"it holds {', '.join(LOGS)}")
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    logs = {name: read(args.folder / name) for name in LOGS}
    seeds = range(1, args.seeds + 1)
    markets = [[targeted(name, log, seed) for seed in seeds] for name, log in logs.items()]

    def show(label: str, cells: list[str]) -> None:
        print(f"{label:<26}{''.join(f'{each[:15]:<17}' for each in cells)}".rstrip(), flush=True)

    print("Shift left of the plain average's (honest ratings held). ! marks a missed target.")
    show("", list(logs))
    for name, (most_left, most_held) in TARGETS.items():
        found = [measured(each, KNOWN[name]) for each in markets]
        shifts = [
            f"{left:.2f}{'!' if left > most_left else ''} " if most_left else ""
            for left, _ in found
        ]
        helds = [f"({held:.1%}{'!' if held > most_held else ''})" for _, held in found]
        show(name, list(map(str.__add__, shifts, helds)))
    show("whole log", [f"({len(suspects(log)[0]) / len(log):.2%})" for log in logs.values()])
    print("\nShift of sort_key by a flood on busy sellers, over a Bayesian average's.")
    for label, age_days in (("of any age", 0), ("120 days old", 120), ("a year old", 365)):
        ratios = [flood_on_sort_key(log, age_days) for log in logs.values()]
        show(label, [f"{each:.2f}{'!' * (each > 0.25)}".replace("nan", "none") for each in ratios])


if __name__ == "__main__":
    main()
