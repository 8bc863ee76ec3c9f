"""What may be asked of a shard. Readers import this without loading the engine."""

from collections.abc import Iterable
from typing import Any

from repstream.errors import UsageError
from repstream.shapes import MAX_ID_BYTES

VERSION = 1
PAGE = 100
MOST_ON_A_PAGE = 1000  # with the longest ids, escaped, this many still fit in one answer
MOST_LEFT_OUT = 500  # an explanation repeats their ids
MOST_SELECTED = 10_000  # in a review, a preview, or one request for actions
MOST_DAYS = 36_500


def request(view: str, **arguments: Any) -> dict[str, Any]:
    return {"version": VERSION, "view": view, **arguments}


def about(view: str, seller: str | int) -> dict[str, Any]:
    return request(view, seller=checked_id(seller, "a seller"))


def explanation(
    seller: str | int, without: Iterable[str | int], start: int, count: int
) -> dict[str, Any]:
    """Raises UsageError."""
    raters = [without] if isinstance(without, str | int) else without
    names = list(dict.fromkeys(checked_id(rater, "a rater") for rater in raters))
    if len(names) > MOST_LEFT_OUT:
        raise UsageError(f"at most {MOST_LEFT_OUT:,} raters can be left out at once")
    check_page(start, count)
    return {**about("explanation", seller), "without": names, "start": start, "count": count}


def timeline(seller: str | int, days: int | None) -> dict[str, Any]:
    if days is not None and (type(days) is not int or not 0 < days <= MOST_DAYS):
        raise UsageError(f"days must be a whole number from 1 to {MOST_DAYS:,}")
    return {**about("timeline", seller), "days": days}


def search(text: str | int, by: Iterable[str], count: int) -> dict[str, Any]:
    check_page(0, count)
    return request("find", text=checked_id(text, "a search"), by=list(by), count=count)


def transaction(name: str | int, buyer: str | int, seller: str | int) -> dict[str, Any]:
    named = (name, "a transaction"), (buyer, "a buyer"), (seller, "a seller")
    return request("transaction", ids=[checked_id(*each) for each in named])


def alerts(count: int | None = None, seller: str | int | None = None) -> dict[str, Any]:
    """To go on after an answer, set `starts` to the `next` of every shard."""
    if count is not None and (type(count) is not int or not 0 <= count < 2**31):
        raise UsageError(f"count must be a whole number from 0 to {2**31 - 1:,}")
    name = None if seller is None else checked_id(seller, "a seller")
    return request("alerts", seller=name, count=count, starts=None)


def alert_order(alert: dict[str, Any]) -> tuple[str, str]:
    return alert["seller"], alert["alert"]


def check_page(start: int, count: int) -> None:
    if type(start) is not int or not 0 <= start < 2**31:
        raise UsageError(f"start must be a whole number from 0 to {2**31 - 1:,}")
    if type(count) is not int or not 0 <= count <= MOST_ON_A_PAGE:
        raise UsageError(f"count must be a whole number from 0 to {MOST_ON_A_PAGE:,}")


def checked_id(name: str | int, whose: str) -> str:
    try:
        size = len(str(name).encode())
    except UnicodeEncodeError:
        raise UsageError(f"{whose}'s id is not valid Unicode") from None
    if not 0 < size <= MAX_ID_BYTES:
        raise UsageError(f"{whose}'s id must have 1 to {MAX_ID_BYTES} bytes")
    return str(name)
