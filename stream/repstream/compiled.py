"""The decorators for compiled code, and the array types it takes."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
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
_PACKAGE = Path(__file__).parent
_SHAPING = ("layout.py", "rules.py")  # they hold no kernel, but kernels are compiled against them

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
    import numba

    _watch_compiler()
    jit = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    compiled = jit(function)
    compiled._cache = _DiskCache(function)
    return cast(_Function, compiled)


class _DiskCache:
    """Numba's own, opened when it is first needed, and read without setting up the compiler.

    Most kernels are only called by others, and that set-up takes longer than all the reading.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._opened, name)

    def load_overload(self, signature: object, context: object) -> object:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        with self._opened._guard_against_spurious_io_errors():
            return self._opened._load_overload(signature, context)

    @cached_property
    def _opened(self) -> Any:
        from numba.core import caching, config

        folder = _cache_folder(Path(self._function.__code__.co_filename).parent)
        usual, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            return caching.FunctionCache(self._function)
        finally:
            config.CACHE_DIR = usual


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


@cache
def _cache_folder(home: Path) -> str:
    """Named for all the source that a kernel may call: Numba alone misses a change in a callee."""
    digest = hashlib.sha256((_PACKAGE / "intrinsics.py").read_bytes())
    for folder in sorted({_PACKAGE / "engine", _PACKAGE / "scores", home}):
        for path in sorted(folder.glob("*.py")):
            source = path.read_bytes()
            if path.name in _SHAPING or re.search(rb"\n@(kernel|leaf|inlined)\n", source):
                digest.update(source)
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or _PACKAGE / "__pycache__")
    return str(root / f"kernels-{digest.hexdigest()[:16]}")
