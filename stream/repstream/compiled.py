"""The decorators for compiled code, and the array types it takes."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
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
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        jit = numba.njit(
            cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )
        return cast(_Function, jit(function))
    finally:
        numba.config.CACHE_DIR = usual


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
    digest = hashlib.sha256()
    for folder in sorted({_PACKAGE / "engine", _PACKAGE / "scores", home}):
        for path in sorted(folder.glob("*.py")):
            source = path.read_bytes()
            if path.name in _SHAPING or re.search(rb"\n@(kernel|leaf|inlined)\n", source):
                digest.update(source)
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or _PACKAGE / "__pycache__")
    return str(root / f"kernels-{digest.hexdigest()[:16]}")
