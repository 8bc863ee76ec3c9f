"""A seller's scores without some raters, and the ratings that a retraction would have to name."""

from typing import Any

import numpy as np
import orjson

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.insight.requests import MOST_ON_A_PAGE, MOST_SELECTED
from repstream.times import format_time


def answer(report: Report, shard: Shard, request: dict[str, Any]) -> bytes:
    """JSON. It is null where the seller is not on this shard."""
    if (seller := report.find(request["seller"])) is None:
        return b"null"
    ledger = report.ledger(seller)
    without = ledger.hidden_without(request["raters"])
    preview = {
        "now": {k: v for k, v in ledger.hidden.items() if k not in ("seller", "as_of")},
        "without": without,
        "removed": ledger.hidden["ratings"] - without["ratings"],
        **_given(shard, seller, request["raters"]),
    }
    return orjson.dumps(preview, option=orjson.OPT_SERIALIZE_NUMPY)


def _given(shard: Shard, seller: int, raters: list[str]) -> dict[str, Any]:
    """Replaced ratings too: each would count again once its revision was retracted."""
    facts = shard.facts
    rows = verdicts.all_rows(facts.arrays, seller)
    found = verdicts.judge(facts.arrays, shard.rules, rows, layout.LAST_TICK)
    accounts = facts.find_users(shard.secret.keys_of(raters))
    theirs = np.isin(facts.ratings.data["rater"][rows], accounts) & (found != verdicts.ABSENT)
    shown = np.flatnonzero(theirs)[::-1][:MOST_ON_A_PAGE]
    ratings = facts.ratings.data.take(rows[shown])
    columns = {
        "id": facts.rating_ids(rows[shown]),
        "rater": facts.user_names(ratings["rater"]),
        "time": [format_time(each) for each in ratings["time_us"].tolist()],
        "value": ratings["value"].tolist(),
        "left_out": [verdicts.LEFT_OUT[each] for each in found[shown].tolist()],
    }
    listed = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    standing = rows[theirs & (found != verdicts.RETRACTED)]
    ids = [*dict.fromkeys(facts.rating_ids(standing))] if len(standing) <= MOST_SELECTED else None
    banned = facts.users.data["flags"][accounts] & layout.BANNED << layout.LIVE != 0
    return {
        "total": int(theirs.sum()),
        "ratings": listed,
        "retractable": ids,
        "banned": [raters[at] for at in np.flatnonzero(banned & (accounts != layout.NONE))],
    }
