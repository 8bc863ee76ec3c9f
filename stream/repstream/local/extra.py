"""Imports the packages of the `local` extra, which a plain install leaves out."""

import importlib
from types import ModuleType

from repstream.errors import UsageError


def require(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f"local servers need the package {error.name or module}: install repstream with "
            "its extra `local`, as in pip install '.[local]'"
        ) from None
