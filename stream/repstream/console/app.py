"""Puts the routes and the page together."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from importlib.metadata import version
from typing import Protocol

from fastapi import FastAPI, HTTPException, Response
from starlette.routing import Route

from repstream.client import AsyncClient
from repstream.console import (
    hidden_routes,
    problems,
    public_routes,
    review_routes,
    shop_routes,
    write_routes,
)
from repstream.console.access import Access
from repstream.console.backend import Backend
from repstream.console.gate import Gate
from repstream.console.page import page_files
from repstream.settings import Settings

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Simulation(Protocol):
    """A marketplace that runs beside the routes, in a time of its own."""

    def now_us(self) -> int: ...

    async def run(self, client: AsyncClient) -> None: ...


def create_app(settings: Settings, simulation: Simulation | None = None) -> Gate:
    """It serves whether or not Kafka, Redis and the workers are up."""
    access = Access(settings)
    backend = Backend(settings, simulation.now_us) if simulation else Backend(settings)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with contextlib.aclosing(backend), asyncio.TaskGroup() as group:
            tasks = [group.create_task(backend.warm_up())] if access.can_read else []
            tasks += [group.create_task(simulation.run(backend.client))] if simulation else []
            yield
            for task in tasks:
                task.cancel()

    app = FastAPI(
        title="repstream",
        summary="Sellers' scores, the reasons behind them, and moderation.",
        version=version("repstream"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
        servers=[{"url": prefix}] if (prefix := settings.path_prefix.rstrip("/")) else None,
    )
    app.state.access, app.state.backend = access, backend
    app.state.simulated = simulation is not None
    problems.install(app)
    for each in (public_routes, shop_routes, hidden_routes, review_routes, write_routes):
        app.include_router(each.router)
    _add_page(app)
    routes = [*public_routes.router.routes, *shop_routes.router.routes]
    return Gate(app, settings, access, [r.path_regex for r in routes if isinstance(r, Route)])


def _add_page(app: FastAPI) -> None:
    files = page_files()

    @app.get("/page/{name}", include_in_schema=False)
    async def page_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name], media_type=_TYPES[name.rpartition(".")[2]])

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return await page_file("index.html")
