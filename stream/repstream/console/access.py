"""The tokens. Whoever may write may also read, and a token that is not set opens nothing."""

import secrets
from http import HTTPStatus
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from repstream.errors import UsageError
from repstream.settings import Settings

_BEARER = HTTPBearer(
    scheme_name="token",
    description="The setting read_token or write_token, or one of moderator_tokens.",
    auto_error=False,
)
_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]


class Holder(NamedTuple):
    may_write: bool
    name: str | None  # None for a shared token


class Tokens:
    """Raises UsageError for `moderator_tokens` that could not tell two people apart."""

    def __init__(self, settings: Settings) -> None:
        self._holders: dict[bytes, Holder] = {}
        for token, writes in ((settings.read_token, False), (settings.write_token, True)):
            if token.strip():
                self._holders[_bytes(token)] = Holder(writes, None)
        for pair in filter(str.strip, settings.moderator_tokens.replace("\n", ",").split(",")):
            name, _, token = map(str.strip, pair.partition(":"))
            if not (name and token and name.isprintable()):
                raise UsageError("the setting moderator_tokens must be NAME:TOKEN, with commas")
            if _bytes(token) in self._holders:
                raise UsageError(f"the token of {name} in moderator_tokens is also someone else's")
            self._holders[_bytes(token)] = Holder(True, name)
        self.can_read = bool(self._holders)
        self.can_write = any(each.may_write for each in self._holders.values())
        self._names = {each.name.casefold() for each in self._holders.values() if each.name}

    def holder(self, given: str) -> Holder | None:
        sent = given.encode("latin-1")
        found = [who for token, who in self._holders.items() if secrets.compare_digest(sent, token)]
        return found[0] if found else None

    def signature(self, holder: Holder, typed: str | None) -> dict[str, Any]:
        """The name to write on what this holder sends."""
        if holder.name:
            return {"by": holder.name, "signed_in": True}
        if typed is None:
            raise UsageError("body.by: a shared token needs the sender's name")
        if typed.strip().casefold() in self._names:
            raise HTTPException(HTTPStatus.FORBIDDEN, "this name has a token of its own; use that")
        return {"by": typed}


async def may_read(request: Request, credentials: _Credentials) -> Holder:
    """Refuses a request without a token."""
    tokens: Tokens = request.app.state.tokens
    if not tokens.can_read:
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route is closed: read_token is not set")
    given = credentials.credentials if credentials else ""
    if (holder := tokens.holder(given)) is None:
        raise HTTPException(
            HTTPStatus.UNAUTHORIZED,
            "the token is wrong" if given else "this route needs Authorization: Bearer TOKEN",
            {"www-authenticate": "Bearer"},
        )
    request.state.trusted = True
    return holder


async def may_write(request: Request, credentials: _Credentials) -> Holder:
    if not request.app.state.tokens.can_write:
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route is closed: write_token is not set")
    if not (holder := await may_read(request, credentials)).may_write:
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route needs the write token")
    return holder


def _bytes(token: str) -> bytes:
    return token.strip().encode(errors="surrogateescape")
