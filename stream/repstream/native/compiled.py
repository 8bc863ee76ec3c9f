"""The decorators for compiled code, and the array types it takes."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.int64]  # keyed hashes; signed, because mixing signs turns integers into floats
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Array = NDArray[Any]
Row = Any  # one record of a structured array; compiled code reads its fields as attributes

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Each is called once, when a kernel first turns out to be missing from the cache.
before_compiling: list[Callable[[], object]] = []


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. No fast-math: results must match to the bit."""
    return _compile(function, _nrt=True)


def leaf(function: _Function) -> _Function:
    """A kernel that allocates nothing, so that inner loops pay for no reference counts."""
    return _compile(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """A leaf that is called for every row. Passing it a shard's arrays would cost more than it."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: _Function, **options: bool) -> _Function:
    from repstream.native.dispatch import Kernel  # Numba is slow to import

    _watch_compiler()
    shared = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Left unset, it would pass from a caller to whichever callees that is the first to compile.
    shared["forceinline"] = False
    return cast(_Function, Kernel(function, shared | options))


@cache
def _watch_compiler() -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            while before_compiling:
                before_compiling.pop()()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
