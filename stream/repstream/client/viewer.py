"""Runs the methods that are worked out on request, with the workers answering their questions."""

import asyncio
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from repstream.client.shapes import Id
from repstream.errors import RepstreamError
from repstream.insight.viewpoint import Viewpoint
from repstream.settings import Settings
from repstream.transport.redis.questions import QueryClient

_PATIENCE_S = (
    120.0  # only so that a thread cannot outlive a closed loop; `QueryClient` gives up sooner
)


async def viewer_scores(
    asker: QueryClient,
    settings: Settings,
    sellers: Iterable[Id],
    viewer: Id | None,
    methods: Iterable[str],
) -> dict[str, dict[str, Any] | None]:
    names = [methods] if isinstance(methods, str) else list(methods)
    viewpoint = Viewpoint(None if viewer is None else str(viewer), names, settings)
    loop = asyncio.get_running_loop()

    def ask(arguments: dict[str, Any]) -> list[bytes]:
        try:
            return asyncio.run_coroutine_threadsafe(asker.ask("graph", arguments), loop).result(
                _PATIENCE_S
            )
        except TimeoutError:
            raise RepstreamError("too many questions are waiting for the workers") from None

    # The loop's own pool could fill with these, and leave no thread to look up Redis's address.
    pool = ThreadPoolExecutor(1)
    try:
        return {
            seller: await loop.run_in_executor(pool, viewpoint.fields, seller, ask)
            for seller in dict.fromkeys(
                map(str, [sellers] if isinstance(sellers, str) else sellers)
            )
        }
    finally:
        pool.shutdown(wait=False)
