"""Sellers' scores without some raters, and the ratings that an action would have to name."""

from typing import Any

import numpy as np
import orjson

from repstream.engine import layout
from repstream.engine.counting import verdicts
from repstream.engine.queries.ledger import why_left_out
from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.insight.requests import MOST_ON_A_PAGE, MOST_SELECTED
from repstream.native.compiled import Bools
from repstream.times import format_time

MOST_MOVED = 10


def answer(report: Report, shard: Shard, request: dict[str, Any]) -> bytes:
    """JSON. It is null where the seller is not on this shard. Without one, it is about a ban."""
    raters, preview = request["raters"], None
    if request["seller"] is None:
        preview = _of_ban(report, shard, raters, request["besides"])
    elif (seller := report.find(request["seller"])) is not None:
        preview = _change(report, seller, raters) | _given(shard, seller, raters)
    return orjson.dumps(preview, option=orjson.OPT_SERIALIZE_NUMPY)


def _change(report: Report, seller: int, raters: list[str]) -> dict[str, Any]:
    ledger = report.ledger(seller)
    without = ledger.hidden_without(raters)
    return {
        "now": {k: v for k, v in ledger.hidden.items() if k not in ("seller", "as_of")},
        "without": without,
        "removed": ledger.hidden["ratings"] - without["ratings"],
    }


def _of_ban(report: Report, shard: Shard, raters: list[str], besides: list[str]) -> dict[str, Any]:
    """Only those who would lose the largest share of their ratings are scored again."""
    facts = shard.facts
    users, known = (facts.find_users(shard.secret.keys_of(each)) for each in (raters, besides))
    users = np.unique(users[users != layout.NONE])
    rows = facts.by_rater.rows(users)
    rows = rows[
        verdicts.judge(facts.arrays, shard.rules, rows, layout.LAST_TICK) <= verdicts.REPLACED
    ]
    ratees = facts.ratings.data["ratee"][rows]
    ratees, lost = np.unique(ratees[~np.isin(ratees, known)], return_counts=True)
    sellers = facts.sellers_of(ratees)
    had = facts.folds.data["ratings"][sellers, layout.LIVE]
    most = sellers[np.argsort(-lost / np.maximum(had, 1), kind="stable")[:MOST_MOVED]]
    changes = zip(report.names(most), most.tolist(), strict=True)
    moved = [{"seller": name, **_change(report, seller, raters)} for name, seller in changes]
    own = facts.sellers_of(users)
    own = own[report.listed(own)]
    own = own[~facts.delisted(own, layout.LIVE)]
    return {
        "total": len(sellers),
        "sellers": [each for each in moved if each["removed"]],
        "selling": [each["seller"] for each in report.hidden(own) if each["trades"]],
    }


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
        "left_out": why_left_out(shard, rows[shown]),
    }
    listed = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def ids(wanted: Bools) -> list[str] | None:
        some = rows[theirs & wanted]
        return [*dict.fromkeys(facts.rating_ids(some))] if len(some) <= MOST_SELECTED else None

    banned = facts.users.data["flags"][accounts] & layout.BANNED << layout.LIVE != 0
    return {
        "total": int(theirs.sum()),
        "ratings": listed,
        "retractable": ids(found != verdicts.RETRACTED),
        "banned": [raters[at] for at in np.flatnonzero(banned & (accounts != layout.NONE))],
        "holdable": ids(found <= verdicts.REPLACED),
        "held": ids(found == verdicts.HELD),
    }
