"""Keeps compiled kernels on disk, one file for each fingerprint.

A wheel carries such files too. They serve the same Python on any processor that has the features
they use. Anywhere else they are passed over, and Numba compiles as usual.
"""

import hashlib
import logging
import os
import pickle
import platform
import shutil
import sys
import uuid
from abc import ABC, abstractmethod
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from repstream.native.fingerprint import fingerprint

PREBUILT = Path(__file__).with_name("machine_code")
_TARGET = f"{sys.implementation.cache_tag}-{sys.platform}-{platform.machine()}"
_FEATURES = "features.txt"
_used: set["DiskCache"] = set()
_unwritable: set[Path] = set()


def save_used(folder: Path) -> None:
    """Copy the kernels that this process has loaded or compiled, for a wheel to carry."""
    (folder / _TARGET).mkdir(parents=True)
    for each in filter(attrgetter("in_wheels"), _used):
        (folder / _TARGET / _FEATURES).write_text(",".join(sorted(_present(each.processor[2]))))
        for signature in each.kernel.signatures:
            shutil.copy(each.find(signature) or each.name(signature), folder / _TARGET)


class DiskCache(ABC):
    """What a Numba dispatcher asks of its cache."""

    cache_path = None
    in_wheels = True

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel

    @abstractmethod
    def reduce(self, compiled: Any) -> object:
        """What to pickle, or None if it cannot be kept."""

    @abstractmethod
    def rebuild(self, context: Any, saved: Any) -> object: ...

    @property
    def processor(self) -> tuple[str, str, str]:
        """The target's triple, name and features."""
        return tuple(self.kernel.targetctx.codegen().magic_tuple())

    def name(self, signature: tuple[Any, ...]) -> str:
        module = self.kernel.__module__.removeprefix("repstream.")
        return f"{module}.{self.kernel.__name__}-{fingerprint(self.kernel, signature)}.kernel"

    def find(self, signature: tuple[Any, ...]) -> Path | None:
        name = self.name(signature)
        files = (folder / name for folder in _folders(self.processor))
        return next(filter(os.path.exists, files), None)

    def load_overload(self, signature: tuple[Any, ...], context: Any) -> object:
        """Unlike Numba's own, it does not set up the compiler, which takes longer than reading."""
        from numba.core.caching import _cache_log
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        _used.add(self)
        file = self.find(signature)
        _cache_log("[cache] %s from %s", self.kernel.__name__, file)  # under NUMBA_DEBUG_CACHE
        return file and self.rebuild(context, pickle.loads(file.read_bytes()))

    def save_overload(self, signature: tuple[Any, ...], compiled: Any) -> None:
        """Where nothing can be written, the kernel lives in memory."""
        from numba.core.serialize import dumps

        if (reduced := self.reduce(compiled)) is None:
            return
        folder = _folders(self.processor)[-1]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            unfinished = folder / uuid.uuid4().hex
            unfinished.write_bytes(dumps(reduced))
            unfinished.replace(folder / self.name(signature))
        except OSError as error:
            if folder not in _unwritable:
                _unwritable.add(folder)
                logging.getLogger("repstream").warning(
                    "compiled kernels cannot be kept (%s), so each start compiles them again; "
                    "set NUMBA_CACHE_DIR to a folder that can be written",
                    error,
                )


@cache
def _folders(processor: tuple[str, str, str]) -> list[Path]:
    """Where to look. New kernels go to the last."""
    digest = hashlib.sha256(repr((_TARGET, processor)).encode()).hexdigest()[:16]
    own, needed = _root() / f"kernels-{digest}", PREBUILT / _TARGET / _FEATURES
    runs_here = needed.exists() and _present(needed.read_text()) <= _present(processor[2])
    return [needed.parent, own] if runs_here else [own]


def _root() -> Path:
    """Beside the package, unless that cannot be written."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parents[1] / "__pycache__")
    nearest = next(filter(os.path.exists, (root.absolute(), *root.absolute().parents)))
    # Unlike Path's, this expanduser does not raise for a user with no home.
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if os.access(nearest, os.W_OK) or users.startswith("~"):
        return root
    return Path(users) / "repstream"


def _present(features: str) -> set[str]:
    """LLVM lists a processor's features as `+avx2,-avx512f`."""
    return {each for each in features.split(",") if each.startswith("+")}
