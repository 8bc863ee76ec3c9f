"""What speaks against each suspect and what speaks for them, and who is ticked at first."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from repstream.insight.requests import MOST_SELECTED
from repstream.insight.review.cases import Case, of_warnings
from repstream.insight.review.rings import Ring
from repstream.insight.review.shards import Account, Shards
from repstream.times import DAY, SECOND, format_time

HISTORY_SELLERS, HISTORY_DAYS = 2, 30
THIN_SELLERS = 3
_Reason = tuple[str, str, bool]  # its name, its words, and whether it is strong


def review_seller(
    shards: Shards, seller: str, rings: Sequence[Ring] = ()
) -> tuple[Case | None, dict[str, Any]] | None:
    """The seller's case, if they have warnings or holds, and the suspects. None if unknown."""
    hits: dict[str, int] = {}
    rings = [ring for ring in rings if any(each["seller"] == seller for each in ring.sellers)]
    for ring in rings:
        places = [at for at, each in enumerate(ring.sellers) if each["seller"] == seller]
        counts = _sellers_rated(ring)
        for account in ring.account[np.isin(ring.seller, places)].tolist():
            hits[ring.accounts[account]] = counts[account]
    found = next(filter(None, shards.read("suspects", seller, [*hits][:MOST_SELECTED])), None)
    if found is None:
        return None
    suspects = []
    accounts = shards.accounts([each["key"] for each in found["suspects"]])
    for each, account in zip(found["suspects"], accounts, strict=True):
        in_ring = hits.get(each["rater"], 0)
        defence = _history(account, each["latest_us"], max(1, in_ring))
        spared = bool(defence) or each["customer"]
        # Real logs have bursts too, as when a film opens, but active accounts make most of those.
        ticks = {"held": True, "repeats": True, "network": not spared}
        ticks["burst"] = not spared and account.sellers <= THIN_SELLERS
        against = [
            (reason, text, strong and ticks[reason])
            for reason, text, strong in (found["patterns"][at] for at in each["patterns"])
        ]
        if each["customer"]:
            defence.append(("customer", "Had rated this seller long before", False))
        if each["echoed"]:
            defence.append(("echoed", "Established buyers are complaining too", False))
        shown = {field: each[field] for field in ("rater", "ratings", "value", "latest", "held")}
        suspects.append(_suspect(shown, account, against + _in_ring(in_ring, account), defence))
    case = of_warnings(found["warned"][0]) if found["warned"] else None
    return case, _listed(found["total"], suspects) | {"rings": [ring.id for ring in rings]}


def review_ring(shards: Shards, ring: Ring) -> dict[str, Any]:
    latest_s = np.zeros(len(ring.accounts), np.int64)
    np.maximum.at(latest_s, ring.account, ring.time_s)
    accounts, suspects = shards.accounts(ring.keys[:MOST_SELECTED]), []
    columns = ring.accounts, _sellers_rated(ring), np.bincount(ring.account).tolist(), latest_s
    for account, name, hits, ratings, time_s in zip(accounts, *columns, strict=False):
        time_us = int(time_s) * SECOND
        shown = {"rater": name, "ratings": ratings, "value": None, "latest": format_time(time_us)}
        reasons = _in_ring(hits, account), _history(account, time_us, hits)
        suspects.append(_suspect(shown, account, *reasons))
    return _listed(len(ring.accounts), suspects)


def _sellers_rated(ring: Ring) -> list[int]:
    pairs = np.unique(ring.account * len(ring.sellers) + ring.seller)
    return list(np.bincount(pairs // len(ring.sellers)).tolist())


def _in_ring(hits: int, account: Account) -> list[_Reason]:
    """Honest regulars overlap too, but they do much else besides."""
    text = f"In a ring: rated {hits:,} sellers along with the same accounts"
    return [("ring", text, 2 * hits >= account.sellers)] if hits else []


def _history(account: Account, rated_us: int, suspect_sellers: int) -> list[_Reason]:
    others = account.sellers - suspect_sellers
    days = (rated_us - (account.first_us or rated_us)) // DAY
    text = f"Has dealt with {others:,} other sellers, and was first seen {days:,} days earlier"
    return [("history", text, False)] if others >= HISTORY_SELLERS and days >= HISTORY_DAYS else []


def _suspect(
    shown: dict[str, Any], account: Account, against: list[_Reason], defence: list[_Reason]
) -> dict[str, Any]:
    return shown | {
        "first_seen": None if account.first_us is None else format_time(account.first_us),
        "sellers": account.sellers,
        "banned": account.banned,
        "against": [{"reason": reason, "text": text} for reason, text, _ in against],
        "for": [{"reason": reason, "text": text} for reason, text, _ in defence],
        "selected": any(strong for *_, strong in against) and not account.banned,
    }


def _listed(total: int, suspects: list[dict[str, Any]]) -> dict[str, Any]:
    suspects.sort(key=lambda each: (not each["selected"], -len(each["against"]), each["rater"]))
    return {"total": total, "suspects": suspects}
