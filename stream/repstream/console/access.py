"""The two tokens. The write token also reads, and a token that is not set opens nothing."""

import secrets
from http import HTTPStatus
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from repstream.settings import Settings

_BEARER = HTTPBearer(
    scheme_name="token", description="The setting read_token or write_token.", auto_error=False
)
_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]


async def may_read(request: Request, credentials: _Credentials) -> bool:
    """Refuses a request without a token. Gives whether this one may also write."""
    settings: Settings = request.app.state.settings
    if not (settings.read_token or settings.write_token):
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route is closed: read_token is not set")
    given = credentials.credentials if credentials else ""
    writes, reads = _matches(given, settings.write_token), _matches(given, settings.read_token)
    if not (writes or reads):
        raise HTTPException(
            HTTPStatus.UNAUTHORIZED,
            "the token is wrong" if given else "this route needs Authorization: Bearer TOKEN",
            {"www-authenticate": "Bearer"},
        )
    request.state.trusted = True
    return writes


async def may_write(request: Request, credentials: _Credentials) -> None:
    if not request.app.state.settings.write_token:
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route is closed: write_token is not set")
    if not await may_read(request, credentials):
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route needs the write token")


def _matches(given: str, token: str) -> bool:
    expected = token.strip().encode(errors="surrogateescape")
    return bool(expected) and secrets.compare_digest(given.encode("latin-1"), expected)
