"""Names a kernel by all that shapes its machine code: its bytecode, callees, constants and types.

Comments, docstrings, line numbers and the rest of a file are no part of it. Numba alone looks only
at the time of a kernel's own file, and so misses a change in a callee or a constant.
"""

import hashlib
from collections.abc import Iterator
from enum import EnumMeta
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(kernel: Any, signature: tuple[Any, ...]) -> str:
    import numba

    compiler = numba.__version__, np.__version__, numba.config.BOUNDSCHECK, int(numba.config.OPT)
    return _digest((compiler, _reach(kernel), [_type_text(each) for each in signature]))


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


@cache
def _reach(kernel: Any) -> str:
    reached, unread = {kernel}, [kernel]
    while unread:
        new = set(_read(unread.pop())[1]) - reached
        reached |= new
        unread += new
    return _digest(sorted(_read(each)[0] for each in reached))


@cache
def _read(callee: Any) -> tuple[str, list[Any]]:
    """The digest of one function with the constants that it names, and the functions it names."""
    function, callees = _function_of(callee), list[Any]()
    assert function is not None
    codes = list(_codes(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    bodies = [
        (
            code.co_code,
            code.co_names,
            code.co_varnames,
            tuple(None if each is function.__doc__ else each for each in code.co_consts),
        )
        for code in codes
    ]
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    options = sorted(getattr(callee, "targetoptions", {}).items())
    parts = _name(function), options, bodies, function.__defaults__, cells
    named = list(_named(function.__globals__, names))
    return _digest(_value_text((parts, named), callees)), callees


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _codes(each)


def _named(scope: dict[str, Any], names: list[str]) -> Iterator[tuple[str, object]]:
    """Bytecode lists globals and attributes together, so `layout.LIVE` is two of the names."""
    for name in names:
        value = scope.get(name)
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            yield name, list(_named(vars(value), [each for each in names if each != name]))
        elif name in scope:
            yield name, value


def _value_text(value: Any, callees: list[Any]) -> object:
    if function := _function_of(value):
        if _is_ours(function.__module__):
            callees.append(value)
        return _name(function)
    if isinstance(value, tuple | list):
        return [getattr(value, "_fields", ()), *(_value_text(each, callees) for each in value)]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, EnumMeta):
        return list(value)
    if isinstance(value, type):
        return _name(value), getattr(value, "_fields", ())
    if isinstance(value, ModuleType):
        return value.__name__
    return value.co_name if isinstance(value, CodeType) else repr(value)


def _type_text(kind: Any) -> object:
    """Numba's own text for a named tuple leaves out its fields' names."""
    if named := getattr(kind, "instance_class", None):
        return _value_text(named, []), [_type_text(each) for each in kind]
    return [_type_text(each) for each in kind] if hasattr(kind, "types") else str(kind)


def _function_of(value: Any) -> FunctionType | None:
    """Of a kernel, an intrinsic or a plain function."""
    function = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    return function if isinstance(function, FunctionType) else None


def _name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "repstream"
