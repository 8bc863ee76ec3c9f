"""An answer that is costly to get, kept so that open pages take a fixed share of the time."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")
_PATIENCE_S = 3.0
_PATIENCE_IF_STALE_S = 0.3
_ALWAYS_USABLE_S = 60.0


class Kept(Generic[_Value]):
    def __init__(self, load: Callable[[], Coroutine[Any, Any, _Value]], share: float) -> None:
        self._load, self._share = load, share
        self._value: _Value | None = None
        self._loading: asyncio.Task[_Value] | None = None
        self._began = self._fresh_until = self._trusted_from = 0.0

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._began

    async def get(self, meanwhile: _Value | None = None, *, stale: bool = False) -> _Value:
        """During a slow load the last value stands in, or `meanwhile` if that is old.

        With `stale` no value is too old, and it hardly waits.
        """
        now, value = time.monotonic(), self._value if self._began >= self._trusted_from else None
        if value is not None and now < self._fresh_until:
            return value
        if self._loading is None or self._loading.done():
            self._loading = asyncio.create_task(self._reload())
            self._loading.add_done_callback(lambda task: task.cancelled() or task.exception())
        usable = value is not None and (stale or now < self._fresh_until + _ALWAYS_USABLE_S)
        loading, stand_in = self._loading, value if usable else meanwhile
        patience_s = _PATIENCE_IF_STALE_S if stale else _PATIENCE_S
        await asyncio.wait([loading], timeout=None if stand_in is None else patience_s)
        return loading.result() if stand_in is None or loading.done() else stand_in

    def distrust(self, seconds: float) -> None:
        """Use nothing again that was read before so long from now."""
        self._trusted_from = time.monotonic() + seconds

    def close(self) -> None:
        if self._loading:
            self._loading.cancel()

    async def _reload(self) -> _Value:
        began = time.monotonic()
        try:
            self._value = await self._load()
        except Exception:
            self._value = None  # or it would stand in for ever, and hide that the workers are down
            raise
        self._began, self._fresh_until = began, began + (time.monotonic() - began) / self._share
        return self._value
