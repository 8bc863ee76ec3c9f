import asyncio
import random

import pytest
from aiokafka.protocol.produce import ProduceRequest_v7
from aiokafka.protocol.types import Schema

from repstream.transport.kafka.wire.frames import FrameReader, encode_produce


async def fed(reader, data, rng):
    while data:
        size = rng.choice([1, 1000, 100_000, 2**18, 10**6])
        reader.feed_data(data[:size])
        data = data[size:]
        if rng.random() < 0.7:
            await asyncio.sleep(0)
    reader.feed_eof()


@pytest.mark.parametrize("seed", range(20))
async def test_frames_come_whole_however_the_stream_is_cut_until_it_ends_early(seed):
    rng, reader = random.Random(seed), FrameReader()
    frames = [rng.randbytes(rng.choice([4, 2**18, 2**18 + 1, 900_000])) for _ in range(8)]
    feeding = asyncio.create_task(fed(reader, b"".join(frames) + bytes(seed * 40_000), rng))
    for frame in frames:
        assert await reader.readexactly(len(frame)) == frame
    with pytest.raises(asyncio.IncompleteReadError):
        await reader.readexactly(10**6)
    await feeding


@pytest.mark.parametrize("transaction", [None, "é"])
def test_a_produce_request_is_the_librarys_to_the_byte(transaction):
    topics = [("a", [(0, b"one"), (7, bytearray(b"two"))]), ("b.c", [(2, b"")])]
    fields = [transaction, -1, 30_000, topics]
    assert encode_produce(fields) == Schema.encode(ProduceRequest_v7.SCHEMA, fields)
