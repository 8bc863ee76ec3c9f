"""A shard's current warnings, a bounded number at a time."""

from typing import Any

import numpy as np
import orjson

from repstream.engine.alerts import signs, watch
from repstream.engine.shard import Shard
from repstream.native.compiled import Ints

_WARNINGS = 500
_BYTES = 3_000_000


def list_alerts(
    shard: Shard, sellers: Ints, start: int | None, count: int | None
) -> dict[str, Any]:
    """Of these sellers, from row `start` on. `next` is where to go on, and None at the end."""
    raised = watch.current(shard, sellers)
    total = int(np.bitwise_count(raised & signs.ALL).sum())
    alerts: list[dict[str, Any]] = []
    size, most = 0, _WARNINGS if count is None else min(count, _WARNINGS)
    for at in [] if start is None else np.flatnonzero((raised != 0) & (sellers >= start)).tolist():
        if len(alerts) >= most or size >= _BYTES:
            return {"total": total, "alerts": alerts, "next": int(sellers[at])}
        found = watch.describe(shard, int(sellers[at]), int(raised[at]))
        alerts += found
        size += len(orjson.dumps(found))
    return {"total": total, "alerts": alerts, "next": None}
