"""Picking and compressing packed texts."""

from itertools import pairwise

import cramjam
import numpy as np

from repstream.native.compiled import Array, Bytes, Ints, kernel
from repstream.native.intrinsics import copy_bytes


@kernel
def _pick(data: Bytes, starts: Ints, sizes: Ints) -> Bytes:
    total = 0
    for size in sizes:
        total += size
    picked, at = np.empty(total, np.uint8), 0
    for index in range(len(starts)):
        copy_bytes(data, starts[index], sizes[index], picked, at)
        at += sizes[index]
    return picked


def pick(data: Bytes, starts: Array, sizes: Array) -> Bytes:
    """The given stretches of `data`, end to end."""
    return _pick(frozen(data), starts.astype(np.int64), sizes.astype(np.int64))


def frozen(array: Array) -> Array:
    """A read-only view. Kernels compile once for each kind of array, so all input gets one kind."""
    view = array.view()
    view.flags.writeable = False
    return view


def bounds_of(sizes: Array) -> Ints:
    bounds = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def strings(data: Bytes, starts: Array, sizes: Array) -> list[str]:
    packed, bounds = pick(data, starts, sizes).tobytes(), bounds_of(sizes).tolist()
    return [packed[start:end].decode() for start, end in pairwise(bounds)]


def compress(data: Bytes) -> bytes:
    return bytes(cramjam.lz4.compress_block(data.data))


def decompress(blob: bytes) -> Bytes:
    return frozen(np.asarray(cramjam.lz4.decompress_block(blob)))
