"""Runs plain code in a thread, and lets it put questions to the workers through the loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from repstream.errors import RepstreamError
from repstream.transport.redis.questions import QueryClient

Ask = Callable[[dict[str, Any]], list[bytes]]
_Result = TypeVar("_Result")
# Only so that a thread cannot outlive a closed loop. `QueryClient` gives up sooner.
_PATIENCE_S = 120.0


async def asking(asker: QueryClient, question: str, work: Callable[[Ask], _Result]) -> _Result:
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
