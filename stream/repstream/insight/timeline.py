"""What a seller's page plots. For the operator's eyes only."""

from typing import Any

import numpy as np

from repstream.engine.queries.ledger import Ledger
from repstream.engine.rules import Rules
from repstream.insight.earned_weights import weigh_earned
from repstream.insight.weights import guarded_after, sporas_after, weigh
from repstream.native.compiled import Floats, Ints
from repstream.times import DAY, format_time

MOST_POINTS, MOST_BARS = 300, 366
MOST_VALUES = 21  # so that -10..10 is still shown value by value


def timeline(ledger: Ledger, days: int | None = None) -> dict[str, Any]:
    """Of the last `days` days, or of all."""
    rules, history = ledger.rules, ledger.history
    today = (history.as_of_us - 1) // DAY
    first = max(0, today + 1 - days) if days else 0
    kept = history.time_us >= first * DAY
    return {
        "seller": ledger.seller,
        "as_of": ledger.hidden["as_of"],
        "follows": ledger.settings.hidden,
        "scale": [rules.low, rules.high],
        "trail": [
            {"time": format_time(time_us), "public": public, "hidden": hidden}
            for time_us, public, hidden in ledger.trail
            if time_us > first * DAY
        ],
        "history": _points(ledger, first) if len(history) else [],
        "values": _spread(history.value[kept], rules),
        "volume": _volume(history.time_us[kept] // DAY, history.value[kept], rules, first, today),
    }


def _points(ledger: Ledger, first_day: int) -> list[dict[str, Any]]:
    """The ends of days with ratings, evenly thinned, and then `as_of`."""
    history, rules = ledger.history, ledger.rules
    weights = weigh(ledger)
    base = ledger.bases[0][0]
    ends = np.flatnonzero((np.diff(weights.day, append=-1) != 0) & (weights.day >= first_day))
    if len(ends) >= MOST_POINTS:
        ends = ends[np.linspace(0, len(ends) - 1, MOST_POINTS - 1).round().astype(np.int64)]
    times = (weights.day[ends] + 1) * DAY
    sporas = sporas_after(weights.first, history.value, history.rater_score, rules, base, ends)
    columns = [times, base["ratings"] + ends + 1, guarded_after(weights, base, ends), *sporas]
    names = ["ratings", "guarded", "sporas", "deviation"]
    if rules.earned:
        earned = weigh_earned(ledger)
        stars = earned.stars_after[ends]
        columns += [earned.score_after[ends], np.where(np.isnan(stars), np.array(None), stars)]
        names += ["earned", "stars"]
    points = [
        {"time": format_time(time_us), **dict(zip(names, values, strict=True))}
        for time_us, *values in zip(*(column.tolist() for column in columns), strict=True)
        if time_us < history.as_of_us
    ]
    return [*points, {"time": ledger.hidden["as_of"], **{n: ledger.hidden[n] for n in names}}]


def _spread(values: Floats, rules: Rules) -> list[dict[str, Any]]:
    lows, counts = np.unique(values, return_counts=True)
    highs = lows
    if len(lows) > MOST_VALUES:
        counts, edges = np.histogram(values, MOST_VALUES - 1, (rules.low, rules.high))
        lows, highs = edges[:-1], edges[1:]
    return [
        {"low": low, "high": high, "ratings": count}
        for low, high, count in zip(lows.tolist(), highs.tolist(), counts.tolist(), strict=True)
    ]


def _volume(day: Ints, value: Floats, rules: Rules, first: int, last: int) -> dict[str, Any]:
    """Ratings by side. Past MOST_BARS days, a bar holds several `days`."""
    if not len(day):
        return {"days": 1, "bars": []}
    first = first or int(day[0])
    days = -(-(last + 1 - first) // MOST_BARS)
    bars = (last - first) // days + 1
    first = max(0, last + 1 - bars * days)  # so that the latest bar is a whole one
    side = 1 + np.sign(value - (rules.low + rules.high) / 2).astype(np.int64)
    counts = np.bincount(3 * ((day - first) // days) + side, minlength=3 * bars).reshape(-1, 3)
    sides = (
        dict(zip(("negative", "neutral", "positive"), row, strict=True)) for row in counts.tolist()
    )
    times = (format_time((first + at * days) * DAY) for at in range(bars))
    return {"days": days, "bars": [{"time": t, **s} for t, s in zip(times, sides, strict=True)]}
