"""How far attackers move what shoppers see, and how many honest ratings automod holds meanwhile."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from repstream.config import make_settings
from repstream.insight.review.screening import log as screening
from repstream.insight.review.screening import screen
from repstream.lab.attackers.campaign import Campaign
from repstream.lab.attackers.catalogue import BUDGET, FARM, SCAM_DAYS, Attacker
from repstream.lab.attackers.ratings import Ratings, end_us_of, name_of
from repstream.lab.attackers.targets import TargetedLog
from repstream.lab.evaluation.probe import STARS, Probe
from repstream.lab.evaluation.resistance import in_groups, probe_of
from repstream.native.compiled import Floats, Ints
from repstream.scores import summary
from repstream.settings import Settings
from repstream.times import SECOND

SPAN = 4.0  # shifts are in stars of 1..5, whatever the log's scale
FLOODS = {"0x1": "flood-in-a-day", "0x60": "slow-flood", "1x20": "aged-flood"}  # of the budget
_AVERAGE, _STARS, _SORT_KEY = range(3)  # a seller's figures; the first two are on 0..1

_Holds = tuple[Ints, Ints]  # rows, and the days on which they were found


@dataclass(frozen=True)
class Shown:
    """One attacker's work. Arrays are by target, and count the way that the attacker pushes.

    Their columns are the average, that with automod, `--preset open`, and that with automod.
    """

    stars: Floats
    places: Floats
    direction: Floats  # 1 for up, -1 for down, and NaN for a target that is left alone
    honest: int  # the targets' real ratings of the last 60 days; in a scam, the complaints alone
    held: int  # of those
    ranked: float  # sellers in the sort order, on average


def suspects(log: Ratings) -> _Holds:
    size = len(log)
    found = screen(
        screening.Ratings(
            *(log.rater, log.seller, log.second * SECOND, log.value),
            *(np.zeros(size, np.int64), np.arange(size), np.zeros(size, np.bool_)),
        )
    )
    return found.row, found.day


def shopfront(
    market: TargetedLog,
    attackers: Sequence[Attacker],
    settings: Settings,
    report: Callable[[float], None] = lambda share: None,
) -> dict[str, Shown]:
    """Each target is read at the close of its own day, and no hold has lapsed by then."""
    attackers = [each for each in attackers if each.kind != BUDGET or each.name in FLOODS]
    if not (market.targets and attackers):
        return {}
    reader = _Reader(market, settings)
    bases = list(dict.fromkeys(each.base(market) for each in attackers))
    holds: dict[Ratings, _Holds] = {}
    tallies: list[tuple[int, int]] = []

    def twins() -> Iterator[Ratings]:
        """Each log, and then a copy of it that has automod's holds."""
        for log in bases:
            holds[twin := log[:]] = suspects(log)
            yield from (log, twin)
        for attacker in attackers:
            log = (campaign := attacker.play(market)).result()
            holds[twin := log[:]] = suspects(log)
            held_on = days_held(log, holds[twin])
            tallies.append(honest_held(campaign, attacker.kind == "scam", log, held_on))
            yield from (log, twin)

    figures: list[Floats] = []
    for logs in in_groups(twins()):
        figures += reader.figures(logs, {log: holds.pop(log) for log in logs if log in holds})
        report(len(figures) / 2 / (len(bases) + len(attackers)))
    pairs = np.reshape(figures, (-1, 2, len(market.targets), 3))
    ladders, found = reader.ladders(), {}
    ranked = float(np.mean([len(each) for each in ladders]))
    for number, attacker in enumerate(attackers):
        both = pairs[[bases.index(attacker.base(market)), len(bases) + number]]
        way = direction(market, attacker)
        stars = _changes(SPAN * both[..., [_AVERAGE, _STARS]]) * way[:, None]
        places = _changes(_places(both[..., [_AVERAGE, _SORT_KEY]], ladders)) * way[:, None]
        found[attacker.name] = Shown(stars, places, way, *tallies[number], ranked)
    return found


def direction(market: TargetedLog, attacker: Attacker) -> Floats:
    good = np.array([target.good for target in market.targets])
    if attacker.kind in ("scam", "honest"):
        return np.where(good, -1.0, np.nan)
    return np.where(good & (attacker.name != FARM), -1.0, 1.0)


def honest_held(campaign: Campaign, scam: bool, log: Ratings, held_on: Floats) -> tuple[int, int]:
    """The targets' real ratings of 60 days, or a scam's complaints: all, and those held."""
    market, honest, counted, held = campaign.market, campaign.honest, 0, 0
    for target in market.targets:
        rows = log.rows_of(target.seller)
        ago = target.end - log.day[rows]
        rows = rows[honest[rows] & (ago >= 0) & (ago < market.span(SCAM_DAYS))]
        rows = rows[(log.value[rows] <= 0.5) & target.good] if scam else rows
        counted, held = counted + len(rows), held + int(np.sum(held_on[rows] <= target.end))
    return counted, held


def days_held(log: Ratings, holds: _Holds | None) -> Floats:
    """By row: the day on which its hold began, or infinity."""
    days = np.full(len(log), np.inf)
    if holds:
        days[holds[0]] = holds[1]
    return days


def _changes(both: Floats) -> Floats:
    """From the figures before an attack and after it, each without automod and with it."""
    return np.asarray((both[1] - both[0]).transpose(1, 2, 0).reshape(both.shape[2], -1))


def _places(figures: Floats, ladders: list[Floats]) -> Floats:
    """How many other sellers each target is ahead of. A tie counts half."""
    places = np.empty(figures.shape)
    for at, ladder in enumerate(ladders):
        gaps = (figures[..., at, None, :] - ladder).round(9)
        places[..., at, :] = np.sign(gaps).sum(axis=-2) / 2
    return places


class _Reader:
    """Reads logs under the weights of `--preset open`."""

    def __init__(self, market: TargetedLog, settings: Settings) -> None:
        preset = make_settings(preset="open")
        self._market = market
        self._settings = replace(
            settings, full_stake=preset.full_stake, half_life_us=preset.half_life_us
        )
        self._sellers = np.array([target.seller for target in market.targets])
        self._ends = np.array([target.end for target in market.targets])

    def figures(self, logs: list[Ratings], holds: Mapping[Ratings, _Holds]) -> list[Floats]:
        """For each log, the targets' figures."""
        probe, firsts = probe_of(logs, self._settings, [STARS], self._market.log.users, holds)
        found = np.empty((len(logs), len(self._sellers), 3))
        held_on = [days_held(log, holds.get(log)) for log in logs]
        for end in np.unique(self._ends).tolist():
            probe.close_until(end_us_of(end))
            due = self._ends == end
            for number, log in enumerate(logs):
                rows = np.concatenate([log.rows_of(each) for each in self._sellers[due].tolist()])
                rows = rows[(log.day[rows] <= end) & (held_on[number][rows] > end)]
                sellers = self._sellers[due]
                found[number, due] = self._read(probe, log, rows, sellers, firsts[number])
        return list(found)

    def ladders(self) -> list[Floats]:
        """For each target, the average and the sort key of the others who are ranked that day."""
        log, ladders = self._market.log, []
        probe = probe_of([log], self._settings, [STARS])[0]
        for target in self._market.targets:
            probe.close_until(end_us_of(target.end))
            rows = np.flatnonzero((log.day <= target.end) & (log.seller != target.seller))
            counts = np.bincount(log.seller[rows])
            others = np.flatnonzero(counts >= max(1, self._settings.ranking_minimum))
            ladders.append(self._read(probe, log, rows, others, 0)[:, [_AVERAGE, _SORT_KEY]])
        return ladders

    def _read(self, probe: Probe, log: Ratings, rows: Ints, sellers: Ints, first: int) -> Floats:
        """The average is SQL's, over these rows. The stars and their weight are the engine's."""
        size, (low, high) = int(sellers.max(initial=0)) + 1, self._settings.scale
        counts = np.bincount(log.seller[rows], minlength=size)[sellers]
        sums = np.bincount(log.seller[rows], log.value[rows], size)[sellers]
        known = probe.sellers(list(map(name_of, (sellers + first).tolist())))
        figures, rated = np.full((len(sellers), 3), np.nan), counts > 0
        _, weight, stars = probe.earned_with_weight(known[rated]).T
        evidence = np.minimum(weight, counts[rated] / summary.RATINGS_PER_EVIDENCE)
        keys = summary.sort_keys(self._settings, low + (high - low) * stars, evidence)
        figures[rated] = np.column_stack([sums[rated] / counts[rated], stars, keys])
        return figures
