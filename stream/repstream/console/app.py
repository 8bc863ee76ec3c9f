"""Puts the routes together."""

import contextlib
from collections.abc import AsyncIterator
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI, HTTPException

from repstream.client import AsyncClient
from repstream.console import access, problems
from repstream.console.gate import Gate
from repstream.console.parameters import Connected, Seller
from repstream.settings import Settings


def create_app(settings: Settings) -> Gate:
    """Connects to nothing until a request needs it."""
    client = AsyncClient(settings)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with client:
            yield

    app = FastAPI(
        title="repstream",
        version=version("repstream"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
    )
    app.state.settings, app.state.client = settings, client
    problems.install(app)

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/v1/sellers/{seller}")
    async def public_score(name: Seller, client: Connected) -> Any:
        return _found((await client.scores([name]))[name])

    @app.get("/v1/sellers/{seller}/hidden", dependencies=[Depends(access.may_read)])
    async def hidden_score(name: Seller, client: Connected) -> Any:
        return _found((await client.hidden_scores([name]))[name])

    return Gate(app)


def _found(score: Any) -> Any:
    if score is None:
        raise HTTPException(404, "this seller has no score yet")
    return score
