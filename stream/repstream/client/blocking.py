"""The client for ordinary code: the asyncio one, run in a thread of its own."""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from repstream.client.asynchronous import AsyncClient
from repstream.config import load_settings
from repstream.settings import Settings

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _Runner:
    def __init__(self, settings: Settings) -> None:
        self.client = AsyncClient(settings)
        self.process = os.getpid()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def close(self) -> None:
        self.run(self.client.close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def _blocking(
    method: Callable[Concatenate[AsyncClient, _Arguments], Coroutine[Any, Any, _Result]],
) -> Callable[Concatenate["Client", _Arguments], _Result]:
    def call(self: "Client", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        runner = self._started()
        return runner.run(method(runner.client, *args, **kwargs))

    call.__name__, call.__doc__ = method.__name__, method.__doc__
    call.__wrapped__ = method  # type: ignore[attr-defined]
    return call


class Client:
    """As AsyncClient, but every call blocks. Threads may share one, and it survives a fork."""

    def __init__(self, settings: Settings | None = None, /, **overrides: object) -> None:
        self._settings = settings or load_settings(overrides)
        self._runner: _Runner | None = None
        self._starting = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        runner, self._runner = self._runner, None
        if runner and runner.process == os.getpid():
            runner.close()

    publish = _blocking(AsyncClient.publish)
    check = _blocking(AsyncClient.check)
    rejected = _blocking(AsyncClient.rejected)
    next_close = _blocking(AsyncClient.next_close)
    scores = _blocking(AsyncClient.scores)
    hidden_scores = _blocking(AsyncClient.hidden_scores)
    viewer_scores = _blocking(AsyncClient.viewer_scores)
    ranking = _blocking(AsyncClient.ranking)
    summaries = _blocking(AsyncClient.summaries)
    items = _blocking(AsyncClient.items)
    best = _blocking(AsyncClient.best)
    rating = _blocking(AsyncClient.rating)
    find = _blocking(AsyncClient.find)
    transaction = _blocking(AsyncClient.transaction)
    explain = _blocking(AsyncClient.explain)
    explain_to_seller = _blocking(AsyncClient.explain_to_seller)
    alerts = _blocking(AsyncClient.alerts)
    rings = _blocking(AsyncClient.rings)
    rater = _blocking(AsyncClient.rater)
    timeline = _blocking(AsyncClient.timeline)
    retract = _blocking(AsyncClient.retract)
    restore = _blocking(AsyncClient.restore)
    ban = _blocking(AsyncClient.ban)
    unban = _blocking(AsyncClient.unban)
    link = _blocking(AsyncClient.link)
    cancel = _blocking(AsyncClient.cancel)
    reinstate = _blocking(AsyncClient.reinstate)
    hold = _blocking(AsyncClient.hold)
    release = _blocking(AsyncClient.release)
    delist = _blocking(AsyncClient.delist)
    relist = _blocking(AsyncClient.relist)
    erase = _blocking(AsyncClient.erase)

    def _started(self) -> _Runner:
        with self._starting:
            if self._runner is None or self._runner.process != os.getpid():
                self._runner = _Runner(self._settings)
            return self._runner
