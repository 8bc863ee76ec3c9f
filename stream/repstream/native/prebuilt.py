"""Kernels that were compiled when the wheel was built, and are installed with it.

They serve the same Python and Numba on any processor that has the features they use. Anywhere
else they are passed over, and Numba compiles as usual.
"""

import platform
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).with_name("machine_code")
_TARGET = f"{sys.implementation.cache_tag}-{sys.platform}-{platform.machine()}"
_FEATURES = "features.txt"


def load(function: Callable[..., Any], digest: str, key: object, context: Any) -> object:
    """What Numba's cache would hold for this kernel, or None."""
    if not _runs_on(context.codegen().magic_tuple()[2]):
        return None
    return _file(FOLDER, function, digest).load(key)


def save(
    folder: Path, features: str, kernels: Iterable[tuple[Callable[..., Any], str, object, object]]
) -> None:
    """Fill a folder that is to become FOLDER. Each kernel is `load`'s arguments and result."""
    (folder / _TARGET).mkdir(parents=True)
    (folder / _TARGET / _FEATURES).write_text(",".join(sorted(_present(features))))
    for function, digest, key, code in kernels:
        _file(folder, function, digest).save(key, code)


def _file(folder: Path, function: Callable[..., Any], digest: str) -> Any:
    from numba.core.caching import IndexDataCacheFile

    name = f"{function.__module__.removeprefix('repstream.')}.{function.__name__}"
    return IndexDataCacheFile(str(folder / _TARGET), name, digest)


@cache
def _runs_on(features: str) -> bool:
    needed = FOLDER / _TARGET / _FEATURES
    return needed.exists() and _present(needed.read_text()) <= _present(features)


def _present(features: str) -> set[str]:
    """LLVM lists a processor's features as `+avx2,-avx512f`."""
    return {each for each in features.split(",") if each.startswith("+")}
