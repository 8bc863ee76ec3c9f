"""The decorators for compiled code, and the array types it takes."""

import hashlib
import os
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


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. No fast-math: results must match to the bit."""
    return _compile(function, _nrt=True)


def leaf(function: _Function) -> _Function:
    """A kernel that allocates nothing, so that inner loops pay for no reference counts."""
    return _compile(function, _nrt=False)


def _compile(function: _Function, **options: bool) -> _Function:
    import numba

    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        jit = numba.njit(
            cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )
        return cast(_Function, jit(function))
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_folder() -> str:
    """Named for all compiled source: Numba alone misses a change in a kernel's callee."""
    digest = hashlib.sha256((_PACKAGE / "engine" / "layout.py").read_bytes())
    for path in sorted([*_PACKAGE.glob("engine/*.py"), *_PACKAGE.glob("scores/*.py")]):
        source = path.read_bytes()
        if b"\n@kernel" in source or b"\n@leaf" in source:
            digest.update(source)
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or _PACKAGE / "__pycache__")
    return str(root / f"kernels-{digest.hexdigest()[:16]}")
