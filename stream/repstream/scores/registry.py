"""Finds the methods by name."""

import importlib
import pkgutil
from functools import cache
from typing import Any

from repstream.scores.method import Method, ViewerMethod
from repstream.settings import Setting

BUILT_IN = ("guarded", "mean", "median", "sporas", "earned")


@cache
def methods() -> dict[str, Method]:
    return _found_in("repstream.scores.methods")


@cache
def viewer_methods() -> dict[str, ViewerMethod]:
    return _found_in("repstream.scores.viewer")


def method_settings() -> dict[str, Setting[Any]]:
    everything: list[Method | ViewerMethod] = [*methods().values(), *viewer_methods().values()]
    return {each.name: each for method in everything for each in method.settings}


def _found_in(package: str) -> dict[str, Any]:
    found = [
        importlib.import_module(f"{package}.{module.name}").METHOD
        for module in pkgutil.iter_modules(importlib.import_module(package).__path__)
    ]
    return {method.name: method for method in found}
