"""Parameters that several routes share."""

from typing import Annotated
from urllib.parse import unquote_to_bytes

from fastapi import Depends, Path, Query, Request

from repstream.console.backend import Backend
from repstream.console.shapes import MAX_PAGE, Id
from repstream.errors import UsageError

Count = Annotated[int, Query(ge=1, le=MAX_PAGE, description="How many to give.")]
Start = Annotated[int, Query(ge=0, le=2**31 - 1, description="How many to skip.")]


async def _seller(
    seller: Annotated[str, Path(description="The id, percent-encoded.", min_length=1)],
    instead: Annotated[
        Id | None,
        Query(alias="id", description="Replaces the id in the path, which cannot be `.` or `..`."),
    ] = None,
) -> str:
    try:
        return instead or unquote_to_bytes(seller.encode("latin-1")).decode()
    except UnicodeError:
        raise UsageError("the seller's id is not UTF-8") from None


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Seller = Annotated[str, Depends(_seller)]
System = Annotated[Backend, Depends(_backend)]
