"""Finds the methods by name: our own, and those of other packages."""

import importlib
import pkgutil
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from repstream.errors import UsageError
from repstream.scores.method import Method, ViewerMethod
from repstream.settings import CORE_SETTINGS, Setting
from repstream.shapes import HiddenScore

BUILT_IN = ("guarded", "mean", "median", "sporas", "earned")
GROUP = "repstream.methods"


@cache
def methods() -> dict[str, Method]:
    """Raises UsageError if a package's entry point is broken, or takes a name that is in use."""
    found = _found_in("repstream.scores.methods")
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name):
        whose = f"the method {entry.name} of the package {entry.dist and entry.dist.name}"
        try:
            method = entry.load()
        except Exception as error:  # someone else's code may raise anything
            raise UsageError(f"{whose} cannot be loaded: {error!r}") from None
        if not isinstance(method, Method) or method.name != entry.name:
            raise UsageError(f"{whose} must be a Method of that name, and {entry.value} is not")
        others = [*found.values(), *viewer_methods().values()]
        names = {*HiddenScore.__annotations__, *(each.name for each in others)}
        settings = CORE_SETTINGS | {s.name: s for each in others for s in each.settings}
        taken = [each.name for each in method.settings if settings.get(each.name, each) != each]
        if taken := [method.name] * (method.name in names) + taken:
            raise UsageError(f"{whose} needs the name {taken[0]}, which is in use")
        found[method.name] = method
    return found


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
