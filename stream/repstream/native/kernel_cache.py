"""Keeps compiled kernels on disk, in a folder named for all the source that they may call.

Numba alone looks only at a kernel's own file, and so misses a change in a callee or a constant.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from repstream.native import prebuilt

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from repstream([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_NEVER_COMPILED = {
    _PACKAGE / "settings" / "__init__.py",
    _PACKAGE / "errors.py",
    _PACKAGE / "native" / "cores.py",
    _PACKAGE / "native" / "kernel_cache.py",
}
_used: list[tuple["DiskCache", object, Any]] = []  # with each signature and Numba's context


def save_used(folder: Path) -> None:
    """Save the kernels that this process has loaded or compiled, for a wheel to carry."""
    features = _used[0][2].codegen().magic_tuple()[2]
    prebuilt.save(folder, features, [each.stored(*how) for each, *how in _used])


class DiskCache:
    """Numba's own, opened when it is first needed, and read without setting up the compiler.

    Prebuilt kernels come first. Most kernels are only called by others, and that set-up takes
    longer than all the reading.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._opened, name)

    def load_overload(self, signature: object, context: Any) -> object:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        _used.append((self, signature, context))
        if code := prebuilt.load(*self._identity(signature, context), context):
            return self._opened._impl.rebuild(context, code)
        with self._opened._guard_against_spurious_io_errors():
            return self._opened._load_overload(signature, context)

    def stored(
        self, signature: object, context: Any
    ) -> tuple[Callable[..., Any], str, object, object]:
        code = self._opened._cache_file.load(self._opened._index_key(signature, context.codegen()))
        return *self._identity(signature, context), code

    def _identity(self, signature: object, context: Any) -> tuple[Callable[..., Any], str, object]:
        """Numba's key without the processor's name."""
        _, _, bytecode = self._opened._index_key(signature, context.codegen())
        source = Path(self._function.__code__.co_filename)
        return self._function, _digest(source), (signature, bytecode)

    @cached_property
    def _opened(self) -> Any:
        return _cache_class()(self._function)


@cache
def _cache_class() -> Any:
    from numba.core import caching

    class Locator(caching._CacheLocator):  # type: ignore[misc]
        """Heeds neither paths nor times, so a cache stays valid when the package is moved."""

        def __init__(self, function: Callable[..., Any], source: str) -> None:
            self._line, self._py_file = function.__code__.co_firstlineno, source
            self._digest = _digest(Path(source))

        def get_cache_path(self) -> str:
            return str(_root() / f"kernels-{self._digest}")

        def get_source_stamp(self) -> str:
            return self._digest

        def get_disambiguator(self) -> str:
            return str(self._line)

        @classmethod
        def from_function(cls, function: Callable[..., Any], source: str) -> "Locator":
            return cls(function, source)

    class Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Implementation

    return Cache


@cache
def _root() -> Path:
    """Beside the package, unless that cannot be written."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or _PACKAGE / "__pycache__")
    nearest = next(each for each in (root, *root.parents) if each.exists())
    if os.access(nearest, os.W_OK):
        return root
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "repstream"


@cache
def _digest(source: Path) -> str:
    """Of a file, and of every file of the package that it imports, however indirectly."""
    reached, unread = {source}, [source]
    while unread:
        new = set(_imports(unread.pop())) - reached - _NEVER_COMPILED
        reached |= new
        unread += new
    return hashlib.sha256(b"".join(sorted(map(_read, reached)))).hexdigest()[:16]


@cache
def _read(source: Path) -> bytes:
    return source.read_bytes()


@cache
def _imports(source: Path) -> list[Path]:
    return [
        path for module, names in _IMPORT.findall(_read(source)) for path in _files(module, names)
    ]


def _files(module: bytes, names: bytes) -> Iterator[Path]:
    place = _PACKAGE.joinpath(*module.decode().split("."))
    if not place.is_dir():
        yield place.with_suffix(".py")
        return
    for name in re.findall(r"(?<!as )\b(?!as\b)\w+", names.decode()):
        found = [place / f"{name}.py", place / name / "__init__.py", place / "__init__.py"]
        yield next(filter(Path.exists, found))
