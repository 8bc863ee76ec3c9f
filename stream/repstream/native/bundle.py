"""Many arrays that a kernel takes by one address.

Numba passes a tuple of arrays as seven numbers for each, through every call, and counts a reference
to each. For a shard's tables that is slow to compile, and costs more than a small tick.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

_Fields = tuple[tuple[str, np.dtype[Any], int], ...]  # each array's name, type and dimensions


@dataclass(frozen=True, eq=False)
class Bundle:
    """The base of a dataclass of writable, contiguous arrays.

    A kernel borrows them, so it may return no view of one.
    """

    def __post_init__(self) -> None:
        arrays = dict(vars(self))
        assert all(array.flags.carray for array in arrays.values())
        words = np.array([n for each in arrays.values() for n in (each.ctypes.data, *each.shape)])
        kind = _type_of(tuple((name, each.dtype, each.ndim) for name, each in arrays.items()))
        vars(self).update(_words=words, _address=words.ctypes.data, _numba_type_=kind)


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, fields: _Fields) -> None:
        self.arrays, self.starts, start = {}, {}, 0
        for name, dtype, dimensions in fields:
            self.arrays[name] = types.Array(from_dtype(dtype), dimensions, "C")
            self.starts[name], start = start, start + 1 + dimensions
        super().__init__(f"Bundle({self.arrays})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return "Bundle", ()


_type_of = cache(_BundleType)
register_model(_BundleType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> Any:
        return kind.arrays.get(name)


@unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(_: _BundleType, bundle: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(bundle, "_address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(address)


@lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _array_in(context: Any, builder: Any, kind: _BundleType, address: Any, name: str) -> Any:
    array_type, words = kind.arrays[name], builder.bitcast(address, cgutils.intp_t.as_pointer())

    def word(at: int) -> Any:
        value = builder.load(builder.gep(words, [cgutils.intp_t(kind.starts[name] + at)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    row = context.get_data_type(array_type.dtype)
    shape = [word(1 + at) for at in range(array_type.ndim)]
    strides, count = [cgutils.intp_t(context.get_abi_sizeof(row))], shape[0]
    for size in shape[:0:-1]:
        strides, count = [builder.mul(strides[0], size), *strides], builder.mul(count, size)
    shapes = (cgutils.pack_array(builder, each) for each in (shape, strides))
    parts = count, strides[-1], builder.inttoptr(word(0), row.as_pointer()), *shapes
    array = context.get_value_type(array_type)(None)  # with no owner, so no counts
    for place, part in enumerate(parts, 2):
        array = builder.insert_value(array, part, place)
    return array
