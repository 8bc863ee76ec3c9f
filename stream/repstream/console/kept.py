"""An answer that is costly to get, kept so that open pages take a fixed share of the time."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")
_PATIENCE_S = 3.0
_ALWAYS_USABLE_S = 60.0


class Kept(Generic[_Value]):
    def __init__(self, load: Callable[[], Coroutine[Any, Any, _Value]], share: float) -> None:
        self._load, self._share = load, share
        self._value: _Value | None = None
        self._loading: asyncio.Task[_Value] | None = None
        self._fresh_until = self._usable_until = 0.0

    async def get(self, meanwhile: _Value | None = None) -> _Value:
        """During a slow load the last value stands in, or `meanwhile` if that is old."""
        now = time.monotonic()
        if self._value is not None and now < self._fresh_until:
            return self._value
        if self._loading is None or self._loading.done():
            self._loading = asyncio.create_task(self._reload())
            self._loading.add_done_callback(lambda task: task.cancelled() or task.exception())
        loading, stand_in = self._loading, self._value if now < self._usable_until else meanwhile
        await asyncio.wait([loading], timeout=None if stand_in is None else _PATIENCE_S)
        return loading.result() if stand_in is None or loading.done() else stand_in

    def close(self) -> None:
        if self._loading:
            self._loading.cancel()

    async def _reload(self) -> _Value:
        began = time.monotonic()
        self._value = await self._load()
        self._fresh_until = began + (time.monotonic() - began) / self._share
        self._usable_until = self._fresh_until + _ALWAYS_USABLE_S
        return self._value
