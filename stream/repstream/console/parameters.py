"""Parameters that several routes share."""

from typing import Annotated
from urllib.parse import unquote_to_bytes

from fastapi import Depends, Path, Query, Request
from pydantic import StringConstraints

from repstream.client import AsyncClient
from repstream.errors import UsageError
from repstream.events.fields import MAX_ID_BYTES

MAX_PAGE = 1000

Id = Annotated[str, StringConstraints(min_length=1, max_length=MAX_ID_BYTES)]
Count = Annotated[int, Query(ge=1, le=MAX_PAGE, description="How many to give.")]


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


async def _client(request: Request) -> AsyncClient:
    client: AsyncClient = request.app.state.client
    return client


Seller = Annotated[str, Depends(_seller)]
Connected = Annotated[AsyncClient, Depends(_client)]
