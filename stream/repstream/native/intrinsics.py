"""Machine operations that Numba does not offer. They can be called only from kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

AHEAD = 8  # how many turns of a loop it takes for a prefetched row to arrive
_CACHE_LINE = 64
_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start loading `array[row]`. Any row is safe, since nothing is read.

    Rows are far apart in memory, and a loop that waits for each in turn does little else.
    """

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        start = _address(context, builder, (array, row), arguments)
        size = context.get_abi_sizeof(context.get_data_type(array.dtype))
        shape = ir.FunctionType(ir.VoidType(), [_BYTES, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [_BYTES], shape)
        straddles = size & (size - 1)  # other sizes do not line up with the cache
        for offset in [*range(0, size, _CACHE_LINE), *[size - 1][: bool(straddles)]]:
            builder.call(function, [builder.gep(start, [_INT(offset)]), _INT(0), _INT(3), _INT(1)])

    return types.void(array, row), emit


@intrinsic  # type: ignore[untyped-decorator]
def copy_bytes(_: Any, source: Any, start: Any, size: Any, target: Any, at: Any) -> Any:
    """`target[at : at + size] = source[start : start + size]`, with no check of the bounds."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        origin = _address(context, builder, (source, start), arguments[:2])
        destination = _address(context, builder, (target, at), arguments[3:])
        count = context.cast(builder, arguments[2], size, types.intp)
        function = builder.module.declare_intrinsic("llvm.memcpy", [_BYTES, _BYTES, count.type])
        builder.call(function, [destination, origin, count, ir.IntType(1)(0)])

    return types.void(source, start, size, target, at), emit


def _address(context: Any, builder: Any, kinds: tuple[Any, Any], values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    row = context.cast(builder, values[1], kinds[1], types.intp)
    offset = builder.mul(row, builder.extract_value(array.strides, 0))
    return builder.gep(builder.bitcast(array.data, _BYTES), [offset])
