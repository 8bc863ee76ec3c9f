"""What every request passes before a route sees it, and what every response carries."""

from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from repstream.console.access import Tokens

MAX_BODY_BYTES = 1_000_000
MAX_BULK_BYTES = 8_000_000  # with a token, where a request names thousands of raters

_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


class Gate:
    def __init__(self, app: ASGIApp, tokens: Tokens) -> None:
        self._app, self._tokens = app, tokens

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        # Routes match the path as it was sent, so that the seller `a%2Fhidden` stays one segment.
        scope = {**scope, "path": scope["raw_path"].decode("latin-1")}
        token = Headers(scope=scope).get("authorization", "").partition(" ")[2].strip()
        bulk = scope["path"].endswith(("/v1/orders", "/preview")) and self._tokens.holder(token)
        limited = _limited(scope, receive, MAX_BULK_BYTES if bulk else MAX_BODY_BYTES)
        return await self._app(scope, limited, send_with_headers)


def _limited(scope: Scope, receive: Receive, most: int) -> Receive:
    """Counts as the body arrives, since a chunked one declares no length."""
    declared, received = int(Headers(scope=scope).get("content-length", 0)), 0

    async def receive_within_limit() -> Message:
        nonlocal received
        if declared <= most:
            message = await receive()
            received += len(message.get("body", b""))
            if received <= most:
                return message
        raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is over {most:,} bytes")

    return receive_within_limit
