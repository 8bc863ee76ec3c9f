"""What every request passes before a route sees it, and what every response carries."""

import re
from collections.abc import Iterable
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from repstream.console.access import Access
from repstream.settings import Settings

MAX_BODY_BYTES = 1_000_000
MAX_BULK_BYTES = 8_000_000  # with a token, where a request names thousands of raters

_JSON = re.compile(r"application/([\w.-]+\+)?json\s*(;.*)?", re.IGNORECASE)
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
    """`open_paths` need no token. Only those may be read by other sites' pages."""

    def __init__(
        self,
        app: ASGIApp,
        settings: Settings,
        access: Access,
        open_paths: Iterable[re.Pattern[str]],
    ) -> None:
        self._app, self._access, self._prefix = app, access, settings.path_prefix.rstrip("/")
        self._shared_paths = list(open_paths) if settings.cors_origins else []
        origins = [each.strip().rstrip("/").lower() for each in settings.cors_origins.split(",")]
        self._shared = CORSMiddleware(
            app, origins, ["GET", "HEAD", "POST"], ["if-none-match"], expose_headers=["etag"]
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # Routes match the path as it was sent, so that the seller `a%2Fhidden` stays one segment.
        path = scope["raw_path"].decode("latin-1")
        if self._prefix and path == self._prefix:  # the page's own links are relative
            return await RedirectResponse(f"{path}/")(scope, receive, send)
        if path.startswith(f"{self._prefix}/"):  # a proxy may have taken it off already
            path = path.removeprefix(self._prefix)
        shared = any(each.match(path) for each in self._shared_paths)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if shared and "origin" not in headers.get("vary", "").lower():
                    headers.add_vary_header("Origin")  # or a cache gives one site another's answer
            await send(message)

        # The server leaves out the body of an answer to HEAD.
        method = "GET" if scope["method"] == "HEAD" else scope["method"]
        headers = Headers(scope=scope)
        bulk = path.endswith(("/v1/orders", "/preview")) and self._access.holder(headers)
        if method == "POST":
            receive = _checked(headers, receive, MAX_BULK_BYTES if bulk else MAX_BODY_BYTES)
        app = self._shared if shared else self._app
        return await app({**scope, "path": path, "method": method}, receive, send_with_headers)


def _checked(headers: Headers, receive: Receive, most: int) -> Receive:
    """Counts as the body arrives, since a chunked one declares no length."""
    declared, received = int(headers.get("content-length", 0)), 0

    async def receive_json_within_limit() -> Message:
        nonlocal received
        # This also stops another site's form, which a proxy's cookie would sign in.
        if not _JSON.fullmatch(headers.get("content-type", "")):
            cause = "the body must be JSON, sent with Content-Type: application/json"
            raise HTTPException(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, cause)
        if declared <= most:
            message = await receive()
            received += len(message.get("body", b""))
            if received <= most:
                return message
        raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is over {most:,} bytes")

    return receive_json_within_limit
