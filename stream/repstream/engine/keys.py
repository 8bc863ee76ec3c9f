"""Keyed hashes of ids, and the public score's draws. Both are SipHash-2-4 under the secret."""

import hashlib
from collections.abc import Sequence

import numpy as np

from repstream.events.columns import Texts, pack_texts
from repstream.native.compiled import Array, Bytes, Ints, Keys, kernel, leaf

_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


class Secret:
    """Turns ids into the keys under which shards know them."""

    def __init__(self, text: str) -> None:
        material = text.encode(errors="surrogateescape")
        # Two keys, so that the hashes kept in state say nothing about the draws.
        self._id_key = _derive(material, b"repstream ids")
        self.draw_key = _derive(material, b"repstream draws")

    def keys(self, texts: Texts) -> Keys:
        """A key for each text, and 0 for an empty one."""
        return hash_texts(self._id_key, texts.data, texts.bounds)

    def keys_of(self, texts: Sequence[str]) -> Keys:
        return self.keys(pack_texts(texts))


def _derive(material: bytes, purpose: bytes) -> Array:
    return np.frombuffer(hashlib.blake2b(material, digest_size=16, person=purpose).digest(), "<u8")


@leaf
def _rotate(word: np.uint64, bits: np.uint64) -> np.uint64:
    return (word << bits) | (word >> (np.uint64(64) - bits))


@leaf
def _round(state: _State) -> _State:
    a, b, c, d = state
    a += b
    c += d
    b = _rotate(b, np.uint64(13)) ^ a
    d = _rotate(d, np.uint64(16)) ^ c
    a = _rotate(a, np.uint64(32)) + d
    c += b
    b = _rotate(b, np.uint64(17)) ^ c
    d = _rotate(d, np.uint64(21)) ^ a
    return a, b, _rotate(c, np.uint64(32)), d


@leaf
def _begin(key: Array) -> _State:
    return (
        key[0] ^ np.uint64(0x736F6D6570736575),
        key[1] ^ np.uint64(0x646F72616E646F6D),
        key[0] ^ np.uint64(0x6C7967656E657261),
        key[1] ^ np.uint64(0x7465646279746573),
    )


@leaf
def _absorb(state: _State, word: np.uint64) -> _State:
    a, b, c, d = _round(_round((state[0], state[1], state[2], state[3] ^ word)))
    return a ^ word, b, c, d


@leaf
def _finish(state: _State, tail: np.uint64, size: np.uint64) -> np.uint64:
    a, b, c, d = _absorb(state, tail | (size << np.uint64(56)))
    a, b, c, d = _round(_round(_round(_round((a, b, c ^ np.uint64(0xFF), d)))))
    return a ^ b ^ c ^ d


@leaf
def _word_at(data: Bytes, at: int) -> np.uint64:
    """Little-endian. The compiler makes one load of it."""
    word = np.uint64(0)
    for step in range(8):
        word |= np.uint64(data[np.uint64(at + step)]) << np.uint64(8 * step)
    return word


@kernel
def hash_texts(key: Array, data: Bytes, bounds: Ints) -> Keys:
    keys = np.zeros(len(bounds) - 1, np.int64)
    for index in range(len(keys)):
        start, size = bounds[index], bounds[index + 1] - bounds[index]
        if size == 0:
            continue
        state, word, tail = _begin(key), np.uint64(0), start + size - size % 8
        for at in range(start, tail, 8):
            state = _absorb(state, _word_at(data, at))
        for at in range(start + size - 1, tail - 1, -1):
            word = word << np.uint64(8) | np.uint64(data[np.uint64(at)])
        keys[index] = np.int64(_finish(state, word, np.uint64(size)))
    return keys


@leaf
def draw(key: Array, user_key: int, tick: int) -> float:
    """Uniform in (0, 1), and the same for the same secret, user and tick."""
    state = _absorb(_begin(key), np.uint64(user_key))
    word = _finish(state, np.uint64(tick), np.uint64(12))
    return (float(word >> np.uint64(12)) + 0.5) / 2.0**52
