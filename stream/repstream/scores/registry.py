"""Finds the methods by name."""

import importlib
import pkgutil
from functools import cache
from typing import Any

from repstream.scores import methods as package
from repstream.scores.method import Method
from repstream.settings import Setting

BUILT_IN = ("guarded", "mean", "median", "sporas")


@cache
def methods() -> dict[str, Method]:
    found: list[Method] = [
        importlib.import_module(f"{package.__name__}.{module.name}").METHOD
        for module in pkgutil.iter_modules(package.__path__)
    ]
    return {method.name: method for method in found}


def method_settings() -> dict[str, Setting[Any]]:
    return {each.name: each for method in methods().values() for each in method.settings}
