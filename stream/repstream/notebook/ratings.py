"""Every rating of a replay, with the weight that `explain` shows for it."""

from collections.abc import Iterator

import numpy as np

from repstream.engine.queries.ledger import Ledger
from repstream.files.cells.time_columns import format_all
from repstream.insight.earned_weights import weigh_earned
from repstream.insight.weights import weigh
from repstream.notebook.libraries import Columns
from repstream.replay import Replay

RATING_KINDS = {
    **dict.fromkeys(("seller", "id", "rater", "time"), str),
    **{"value": float, "left_out": str, "weight": float},
}
_SELLERS_AT_ONCE = 10_000


def rating_columns(replay: Replay) -> Columns:
    columns: Columns = {name: [] for name in RATING_KINDS}
    for ledger in _ledgers(replay):
        if not (entries := ledger.entries):
            continue
        weigher = weigh_earned if replay.settings.hidden == "earned" else weigh
        weights = np.full(len(entries), None)
        weights[ledger.counted] = weigher(ledger).weight
        columns["seller"] += [ledger.seller] * len(entries)
        for name in ("id", "rater", "value", "left_out"):
            columns[name] += [getattr(entry, name) for entry in entries]
        columns["time"] += format_all(np.array([entry.time_us for entry in entries]))
        columns["weight"] += weights.tolist()
    return columns


def _ledgers(replay: Replay) -> Iterator[Ledger]:
    report = replay.report()
    sellers = report.all_listed()
    names = report.names(sellers)
    sellers = sellers[sorted(range(len(names)), key=names.__getitem__)]
    for start in range(0, len(sellers), _SELLERS_AT_ONCE):
        yield from report.ledgers(sellers[start : start + _SELLERS_AT_ONCE])
