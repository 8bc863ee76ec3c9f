"""Who is asking, and what they may do. Everyone may read, and what is not set opens nothing."""

import secrets
from collections.abc import Iterable
from http import HTTPStatus
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers

from repstream.automod.orders import BY as AUTOMOD
from repstream.errors import UsageError
from repstream.settings import Settings

PROXY_SECRET = "x-repstream-proxy-secret"
_SHORTEST_SECRET = 16
_READ, _MODERATE, _ERASE = _RIGHTS = ("read", "moderate", "erase")
_ANYONE = "*"
_BEARER = HTTPBearer(
    scheme_name="token",
    description="The setting read_token or write_token, or one of moderator_tokens.",
    auto_error=False,
)
_Described = Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]


class Holder(NamedTuple):
    name: str | None  # None for a shared token
    rights: frozenset[str]
    by_proxy: bool = False

    @property
    def may_write(self) -> bool:
        return _MODERATE in self.rights

    @property
    def may_erase(self) -> bool:
        return _ERASE in self.rights

    def check(self, kinds: Iterable[str]) -> None:
        """Refuses the request unless they may send each of these types of event."""
        needed = {_ERASE if kind == "erase" else _MODERATE for kind in kinds}
        if lacking := sorted(needed - self.rights):
            whose = f"{self.name} lacks the right to {lacking[0]}; see the setting rights"
            cause = whose if self.name else "this route needs the write token"
            raise HTTPException(HTTPStatus.FORBIDDEN, cause)


class Access:
    """Raises UsageError for settings that would let in more, or other, people than was meant."""

    def __init__(self, settings: Settings) -> None:
        self._rights = _rights(settings.rights)
        self._holders: dict[bytes, Holder] = {}
        for token, rights in ((settings.read_token, [_READ]), (settings.write_token, _RIGHTS)):
            if token.strip():
                self._holders[_bytes(token)] = Holder(None, frozenset(rights))
        for pair in _listed(settings.moderator_tokens):
            name, _, token = map(str.strip, pair.partition(":"))
            if not (name and token and name.isprintable()):
                raise UsageError("the setting moderator_tokens must be NAME:TOKEN, with commas")
            if _bytes(token) in self._holders:
                raise UsageError(f"the token of {name} in moderator_tokens is also someone else's")
            self._holders[_bytes(token)] = Holder(name, self._rights_of(name) or frozenset(_RIGHTS))
        self._names = {each.name.casefold() for each in self._holders.values() if each.name}
        self._header, self._secret = settings.proxy_header, _bytes(settings.proxy_secret)
        if self._header and not (len(self._secret) >= _SHORTEST_SECRET and self._rights):
            raise UsageError(
                f"proxy_header needs a proxy_secret of {_SHORTEST_SECRET} characters or more, "
                "and the setting rights"
            )
        if not self._header and (unknown := sorted(self._rights.keys() - self._names - {_ANYONE})):
            raise UsageError(f"the setting rights names {unknown[0]}, who has no token")
        self._names |= self._rights.keys() - {_ANYONE}
        held = [each.rights for each in self._holders.values()]
        held += self._rights.values() if self._header else ()
        self.can_read, self.can_write = bool(held), any(each - {_READ} for each in held)

    def holder(self, headers: Headers) -> Holder | None:
        """A token comes first. Someone whom the proxy names may have no rights."""
        sent = _token(headers).encode("latin-1")
        found = [who for token, who in self._holders.items() if secrets.compare_digest(sent, token)]
        if found or not self._header:
            return found[0] if found else None
        proof, names = headers.get(PROXY_SECRET, ""), headers.getlist(self._header)
        # Of two names, one would be the sender's own, which the proxy let through.
        if not secrets.compare_digest(proof.encode("latin-1"), self._secret) or len(names) != 1:
            return None
        name = names[0].encode("latin-1").decode(errors="replace").strip()
        return Holder(name, self._rights_of(name), True) if name and name.isprintable() else None

    def signature(self, holder: Holder, typed: str | None) -> dict[str, Any]:
        """The name to write on what this holder sends."""
        if holder.name:
            return {"by": holder.name, "signed_in": True}
        if typed is None:
            raise UsageError("body.by: a shared token needs the sender's name")
        if typed.strip().casefold() == AUTOMOD:
            raise HTTPException(HTTPStatus.FORBIDDEN, "this name is kept for `repstream automod`")
        if typed.strip().casefold() in self._names:
            raise HTTPException(HTTPStatus.FORBIDDEN, "this name has a token of its own; use that")
        return {"by": typed}

    def _rights_of(self, name: str) -> frozenset[str]:
        return self._rights.get(name.casefold(), self._rights.get(_ANYONE, frozenset()))


async def may_read(request: Request, _: _Described) -> Holder:
    """Refuses a request from nobody."""
    access: Access = request.app.state.access
    if not access.can_read:
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route is closed: read_token is not set")
    if (holder := access.holder(request.headers)) is None:
        wrong = _token(request.headers)
        raise HTTPException(
            HTTPStatus.UNAUTHORIZED,
            "the token is wrong" if wrong else "this route needs Authorization: Bearer TOKEN",
            {"www-authenticate": "Bearer"},
        )
    if not holder.rights:
        raise HTTPException(HTTPStatus.FORBIDDEN, f"the setting rights does not name {holder.name}")
    request.state.trusted = True
    return holder


async def may_send(request: Request, _: _Described) -> Holder:
    """Refuses one who can only read. The route checks what is sent."""
    if not request.app.state.access.can_write:
        raise HTTPException(HTTPStatus.FORBIDDEN, "this route is closed: write_token is not set")
    holder = await may_read(request, None)
    holder.check([] if holder.may_erase else [_MODERATE])
    return holder


async def may_write(holder: Annotated[Holder, Depends(may_send)]) -> Holder:
    holder.check([_MODERATE])
    return holder


def _rights(setting: str) -> dict[str, frozenset[str]]:
    found = {}
    for pair in _listed(setting):
        name, _, words = map(str.strip, pair.casefold().rpartition(":"))
        rights = frozenset([_READ, *map(str.strip, words.split("+"))])
        if not (name and rights <= set(_RIGHTS)) or name in found:
            raise UsageError(
                "the setting rights must name each person once, with read, moderate or erase, "
                f"as in kim:moderate+erase,lee:read; it has {pair.strip()!r}"
            )
        found[name] = rights
    return found


def _listed(setting: str) -> Iterable[str]:
    return filter(str.strip, setting.replace("\n", ",").split(","))


def _token(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _bytes(token: str) -> bytes:
    return token.strip().encode(errors="surrogateescape")
