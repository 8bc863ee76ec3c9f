"""Evidence in one seller's ratings: repeats, shared networks and bursts. It runs on their shard.

Being new, or unhappy, is no evidence. A pattern is `strong` where few honest buyers would fit it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from repstream.engine.alerts import signs
from repstream.engine.queries import activity
from repstream.engine.queries.activity import Received
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.insight.requests import MOST_SELECTED
from repstream.insight.review.screening.groups import MANY_REPEATS, NETWORK_RISE, VARIED_NETWORKS
from repstream.native.compiled import Bools, Floats, Ints
from repstream.scores.guarded import NEGATIVE, NEUTRAL, POSITIVE
from repstream.times import format_time

REVIEWED_DAYS = 60
ONE_SIDED = 0.8
BURST_FEWEST, BURST_TIMES, BURST_STRONG_TIMES = 8, 4.0, 10.0
USUAL_DAYS, FEWEST_USUAL_DAYS = 45, 14
AGREEING_FEWEST, AGREEING_SHARE = 5, 0.4
_MOST_BURSTS, _SUDDEN_DAYS = 4, 3
_STEADYING = 5.0  # ratings added above and below, so that a few do not read as a rise in sales


class Pattern(NamedTuple):
    reason: str
    text: str
    strong: bool
    places: Ints  # among the seller's ratings


def suspects(report: Report, shard: Shard, name: str, also: list[str]) -> dict[str, Any] | None:
    """The accounts in a pattern, a warning or a hold, and those of `also` who rated this seller."""
    if (seller := report.find(name)) is None:
        return None
    facts, ratings = shard.facts, activity.received(shard, seller)
    warned = activity.in_question(report, shard, np.array([seller]))
    if not len(ratings.day):
        return {"warned": warned, "total": 0, "patterns": [], "suspects": []}
    start = int(np.searchsorted(ratings.day, ratings.day[-1] - REVIEWED_DAYS, "right"))
    patterns = [*_held(ratings), *find_patterns(ratings, start)]
    held: dict[int, list[str]] = {}
    ids = facts.rating_ids(ratings.row[ratings.held])
    for account, rating in zip(ratings.account[ratings.held].tolist(), ids, strict=True):
        held.setdefault(account, []).append(rating)
    fits: dict[int, list[int]] = {}
    for number in sorted(range(len(patterns)), key=lambda at: not patterns[at].strong):
        for account in np.unique(ratings.account[patterns[number].places]).tolist():
            fits.setdefault(account, []).append(number)
    named = np.intersect1d(facts.find_users(shard.secret.keys_of(also)), ratings.account).tolist()
    everyone = [*dict.fromkeys([*fits, *named, *(warned[0]["accounts"] if warned else ())])]
    accounts = np.array(everyone[:MOST_SELECTED], np.int64)
    order = np.argsort(ratings.account, kind="stable")
    first, end = (np.searchsorted(ratings.account[order], accounts, s) for s in ("left", "right"))
    earliest, latest = order[first], order[end - 1]
    columns = {
        "rater": facts.user_names(accounts),
        "key": facts.users.data["key"][accounts].tolist(),
        "ratings": (end - first).tolist(),
        "value": ratings.value[latest].tolist(),
        "latest": list(map(format_time, ratings.time_us[latest].tolist())),
        "latest_us": ratings.time_us[latest].tolist(),
        "customer": ((earliest < start) & (latest >= start)).tolist(),
        "echoed": (
            (ratings.side[latest] != POSITIVE) & _others_complain(ratings, patterns)
        ).tolist(),
        "patterns": [fits.get(account, []) for account in accounts.tolist()],
        "held": [[*dict.fromkeys(held.get(account, ()))] for account in accounts.tolist()],
    }
    return {
        "warned": warned,
        "total": len(everyone),
        "patterns": [[each.reason, each.text, each.strong] for each in patterns],
        "suspects": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
    }


def find_patterns(ratings: Received, start: int) -> list[Pattern]:
    """Among the ratings from place `start` on."""
    patterns = [*_repeats(ratings, start), *_networks(ratings, start)]
    # Or an honest newcomer would be swept up with a burst that a network already explains.
    # An account counts once, or the first days of its repeats would do the same.
    unexplained = np.zeros(len(ratings.day), np.bool_)
    since = int(np.searchsorted(ratings.day, ratings.day[-1] - REVIEWED_DAYS - USUAL_DAYS, "right"))
    voices = (3 * ratings.principal + ratings.side)[since:]
    unexplained[since + np.unique(voices, return_index=True)[1]] = True
    for each in patterns:
        unexplained[each.places] &= not each.strong
    for established in (False, True):
        for side in (NEGATIVE, POSITIVE):
            patterns += _bursts(ratings, unexplained, established, side)
    return patterns


def _held(ratings: Received) -> Iterator[Pattern]:
    for side, word in ((NEGATIVE, "bad"), (NEUTRAL, "neutral"), (POSITIVE, "good")):
        if len(places := np.flatnonzero(ratings.held & (ratings.side == side))):
            days = int(ratings.day[places[-1]] - ratings.day[places[0]]) + 1
            text = (
                f"Held: {len(places):,} {word} rating{'s' * (len(places) > 1)}, of the "
                f"{places[-1] - places[0] + 1:,} given in {days:,} day{'s' * (days > 1)}"
            )
            yield Pattern("held", text, True, places)


def _repeats(ratings: Received, start: int) -> Iterator[Pattern]:
    places = start + np.flatnonzero(ratings.heard[start:])
    day, principal = ratings.day[places], ratings.principal[places]
    _, rater, counts = np.unique(principal, return_inverse=True, return_counts=True)
    month = int(np.searchsorted(day, ratings.day[-1] - signs.RECENT_DAYS, "right"))
    floods = signs.flooding(day[month:], principal[month:])
    many = counts >= MANY_REPEATS
    many[rater[month:][floods]] = True
    for count in np.unique(counts[many]).tolist():
        text = f"Rated this seller {count:,} times in {REVIEWED_DAYS} days"
        yield Pattern("repeats", text, True, places[(many & (counts == count))[rater]])


def _networks(ratings: Received, start: int) -> Iterator[Pattern]:
    """Where origins are few, they name apps or gateways, and sharing one says little."""
    known = start + np.flatnonzero(ratings.network[start:])
    known = known[np.argsort(ratings.network[known], kind="stable")]
    networks, firsts, counts = np.unique(
        ratings.network[known], return_index=True, return_counts=True
    )
    varied = len(np.unique(ratings.network)) > VARIED_NETWORKS
    earlier = np.sort(ratings.network[:start])
    before = np.searchsorted(earlier, networks, "right") - np.searchsorted(earlier, networks)
    around = known[firsts + counts - 1] - known[firsts] + 1
    likely = (counts >= np.maximum(signs.CROWD_RATERS, around / signs.CROWD_ONE_IN)) & (
        counts * max(start, 1) >= NETWORK_RISE * before * around
    )
    for first, count in zip(firsts[likely].tolist(), counts[likely].tolist(), strict=True):
        places = known[first : first + count]
        places = places[ratings.side[places] == np.bincount(ratings.side[places]).argmax()]
        accounts = len(np.unique(ratings.account[places]))
        if accounts >= signs.CROWD_RATERS and len(places) >= ONE_SIDED * count:
            text = f"One of {accounts:,} accounts on one network that rated alike"
            yield Pattern("network", text, varied, places)


def _bursts(ratings: Received, open_: Bools, established: bool, side: int) -> Iterator[Pattern]:
    span = REVIEWED_DAYS + USUAL_DAYS
    day = ratings.day - (ratings.day[-1] - span + 1)
    group = ratings.established == established
    left = open_ & (day >= 0)
    who = "accounts" if established else "new accounts"
    for _ in range(_MOST_BURSTS):
        alike = left & group & (ratings.side == side)
        if np.count_nonzero(alike) < BURST_FEWEST:
            return
        daily = [
            np.bincount(day[each], minlength=span) for each in (alike, left & group, left & ~group)
        ]
        first, end, count, expected = _sharpest(np.array(daily), opened=max(0, int(day[0])))
        if count < max(BURST_FEWEST, BURST_TIMES * expected):
            return
        during = (day >= first) & (day < end)
        places = np.flatnonzero(alike & during)
        left[places] = False
        text = (
            f"Among {count:,} {'good' if side == POSITIVE else 'bad'} ratings by {who} in "
            f"{end - first} day{'s' * (end - first > 1)}, where about {max(1, round(expected)):,} "
            "would be usual"
        )
        odd = _odd_ones(ratings, places, ratings.side[open_ & group & during], end - first)
        yield Pattern("burst", text, count >= BURST_STRONG_TIMES * expected, places[odd])
        yield Pattern("burst", text, False, places[~odd])


def _odd_ones(ratings: Received, burst: Ints, sides: Ints, days: int) -> Bools:
    """Which ratings of a burst stand out by their value. `sides` are of all of those accounts.

    Where nearly all gave one value, whoever gave another is likely to be a real buyer. Honest runs
    come by degrees: a boom with praise in its usual share, and a scam with complaints of all kinds.
    """
    values, counts = np.unique(ratings.value[burst], return_counts=True)
    common, most = values[counts.argmax()], counts.max()
    if days > _SUDDEN_DAYS:
        if ratings.side[burst[0]] == POSITIVE:
            natural = 2 * most < (1 + np.mean(ratings.value[: burst[0]] == common)) * len(sides)
        else:
            natural = most < ONE_SIDED * np.count_nonzero(sides != POSITIVE)
        if natural:
            return np.zeros(len(burst), np.bool_)
    return np.asarray((ratings.value[burst] == common) | (most < ONE_SIDED * len(burst)))


def _sharpest(daily: Ints, opened: int) -> tuple[int, int, int, float]:
    """The run of days most out of line: its bounds, its count, and what honest buyers would give.

    `daily` counts a group's ratings on one side, all of that group's, and the other group's. Honest
    buyers may all turn against a seller, or come in greater numbers, but then both groups do.
    """
    sums = np.pad(np.cumsum(daily, axis=1), ((0, 0), (1, 0)))
    first, end = np.triu_indices(sums.shape[1], 1)
    able = first >= max(USUAL_DAYS, opened + FEWEST_USUAL_DAYS)
    if not able.any():
        return 0, 0, 0, 0.0
    first, end = first[able], end[able]
    since = np.maximum(first - USUAL_DAYS, opened)
    usual: Floats = (sums[:, first] - sums[:, since] + 1) * ((end - first) / (first - since))
    count, ours, others = sums[:, end] - sums[:, first]
    rise = np.maximum(1, (others + _STEADYING) / (usual[2] + _STEADYING))
    expected = np.maximum(usual[0] * rise, usual[1] * rise - (ours - count))
    # Against the side's own rate, which grows with every day: a stray rating cannot stretch a run.
    surprise = count * np.log(np.maximum(count / usual[0], 1)) - np.maximum(count - usual[0], 0)
    best = int(surprise.argmax())
    return int(first[best]), int(end[best]), int(count[best]), float(expected[best])


def _others_complain(ratings: Received, patterns: list[Pattern]) -> bool:
    """Whether the established buyers of the last two weeks, outside every pattern, are unhappy."""
    lately = ratings.established & (ratings.day > ratings.day[-1] - FEWEST_USUAL_DAYS)
    for each in patterns:
        lately[each.places] &= not each.strong
    unhappy = np.count_nonzero(ratings.side[lately] != POSITIVE)
    return bool(unhappy >= max(AGREEING_FEWEST, AGREEING_SHARE * np.count_nonzero(lately)))
