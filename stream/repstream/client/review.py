"""Runs `insight` in a thread, and lets it put questions to the workers through the loop."""

import asyncio
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import orjson

from repstream.errors import RepstreamError
from repstream.insight.review.shards import Shards
from repstream.insight.viewpoint import Ask, Viewpoint
from repstream.settings import Settings
from repstream.shapes import Id
from repstream.transport.redis.questions import QueryClient

_Result = TypeVar("_Result")
# Only so that a thread cannot outlive a closed loop. `QueryClient` gives up sooner.
_PATIENCE_S = 120.0


async def reviewing(asker: QueryClient, work: Callable[[Shards], _Result]) -> _Result:
    def run(ask: Ask) -> _Result:
        return work(Shards(lambda request: list(map(orjson.loads, ask(request)))))

    return await _asking(asker, "insight", run)


async def viewer_scores(
    asker: QueryClient,
    settings: Settings,
    sellers: Iterable[Id],
    viewer: Id | None,
    methods: Iterable[str],
) -> dict[str, dict[str, Any] | None]:
    names = [methods] if isinstance(methods, str) else list(methods)
    viewpoint = Viewpoint(None if viewer is None else str(viewer), names, settings)
    wanted = dict.fromkeys(map(str, [sellers] if isinstance(sellers, str) else sellers))
    return await _asking(asker, "graph", lambda ask: {s: viewpoint.fields(s, ask) for s in wanted})


async def _asking(asker: QueryClient, question: str, work: Callable[[Ask], _Result]) -> _Result:
    loop, abandoned = asyncio.get_running_loop(), threading.Event()

    def ask(arguments: dict[str, Any]) -> list[bytes]:
        if abandoned.is_set():
            raise RepstreamError("nobody waits for this answer any more")
        try:
            answer = asyncio.run_coroutine_threadsafe(asker.ask(question, arguments), loop)
            return answer.result(_PATIENCE_S)
        except TimeoutError:
            raise RepstreamError("too many questions are waiting for the workers") from None

    # The loop's own pool could fill with these, and leave no thread to look up Redis's address.
    pool = ThreadPoolExecutor(1)
    try:
        return await loop.run_in_executor(pool, work, ask)
    finally:
        abandoned.set()
        pool.shutdown(wait=False)
