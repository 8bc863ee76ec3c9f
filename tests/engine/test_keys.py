import numpy as np
import pytest

from repstream.engine.keys import Secret, draw, hash_texts
from repstream.engine.structures.texts import frozen
from repstream.events.columns import pack_bytes

REFERENCE_KEY = np.frombuffer(bytes(range(16)), "<u8")
# From vectors.h of the SipHash reference code: the message is the bytes 0, 1, 2 and so on.
VECTORS = {
    1: 0x74F839C593DC67FD,
    2: 0x0D6C8009D9A94F5A,
    7: 0xAB0200F58B01D137,
    8: 0x93F5F5799A932462,
    9: 0x9E0082DF0BA9E4B0,
    12: 0x751E8FBC860EE5FB,
    15: 0xA129CA6149BE45E5,
    16: 0x3F2ACC7F57C29BDB,
    63: 0x958A324CEB064572,
}


@pytest.mark.parametrize("size", VECTORS)
def test_the_hash_is_siphash_2_4(size):
    texts = pack_bytes([b"before", bytes(range(size)), b""])
    keys = hash_texts(frozen(REFERENCE_KEY), texts.data, texts.bounds)
    assert keys.view(np.uint64).tolist()[1:] == [VECTORS[size], 0]


def test_a_draw_is_siphash_of_the_seller_and_the_tick():
    found = draw(REFERENCE_KEY, 0x0706050403020100, 0x0B0A0908)
    assert found == ((VECTORS[12] >> 12) + 0.5) / 2**52


def test_draws_are_uniform_and_unrelated_between_sellers_and_secrets():
    secret = Secret("one")
    first, second = secret.keys_of(["a", "b"]).tolist()
    series = [(secret, first), (secret, second), (Secret("two"), first)]
    draws = np.array([[draw(by.draw_key, key, tick) for tick in range(4000)] for by, key in series])
    assert np.abs(np.sort(draws) - np.linspace(0, 1, 4000)).max() < 0.03
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.06
