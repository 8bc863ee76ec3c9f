"""Parameters that several routes share."""

from typing import Annotated, Any
from urllib.parse import unquote_to_bytes

from fastapi import Depends, Path, Query, Request

from repstream.console.backend import Backend
from repstream.console.shapes import MAX_PAGE, Id
from repstream.errors import UsageError
from repstream.shapes import MAX_ID_BYTES

Count = Annotated[int, Query(ge=1, le=MAX_PAGE, description="How many to give.")]
Start = Annotated[int, Query(ge=0, le=2**31 - 1, description="How many to skip.")]
Search = Annotated[str, Query(max_length=MAX_ID_BYTES)]
_InPath = Annotated[str, Path(description="The id, percent-encoded.", min_length=1)]
_Instead = Annotated[
    Id | None,
    Query(alias="id", description="Replaces the id in the path, which cannot be `.` or `..`."),
]


async def _seller(seller: _InPath, instead: _Instead = None) -> str:
    return instead or _decoded(seller, "seller")


async def _rater(rater: _InPath, instead: _Instead = None) -> str:
    return instead or _decoded(rater, "rater")


async def _item(item: _InPath, instead: _Instead = None) -> str:
    return instead or _decoded(item, "item")


async def _rating(rating: _InPath, instead: _Instead = None) -> str:
    return instead or _decoded(rating, "rating")


def only(*names: str) -> Any:
    """Refuses any other query parameter, since a misspelt one would quietly change the answer."""

    async def check(request: Request) -> None:
        for name in request.query_params.keys() - names:
            takes = ", ".join(names) or "none"
            raise UsageError(f"query.{name[:50]}: no such parameter; this route takes {takes}")

    return Depends(check)


def _decoded(segment: str, whose: str) -> str:
    try:
        return unquote_to_bytes(segment.encode("latin-1")).decode()
    except UnicodeError:
        raise UsageError(f"the {whose}'s id is not UTF-8") from None


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Seller = Annotated[str, Depends(_seller)]
Rater = Annotated[str, Depends(_rater)]
ItemId = Annotated[str, Depends(_item)]
RatingId = Annotated[str, Depends(_rating)]
System = Annotated[Backend, Depends(_backend)]
