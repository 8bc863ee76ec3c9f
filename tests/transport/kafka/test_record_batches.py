import random

import pytest
from aiokafka import TopicPartition
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from repstream.transport.kafka.wire.record_batches import read_batches, write_batch
from tests.support.events import rated

PARTITION = TopicPartition("ratings", 0)


def batch(base, records, codec=0):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 2**22)
    for delta, (stamp_ms, key, value) in enumerate(records):
        builder.append(delta, stamp_ms, key, value, [("trace", b"x")] * (delta % 3))
    return base.to_bytes(8, "big") + bytes(builder.build())[8:]


@pytest.mark.parametrize("codec", range(5))
def test_batches_of_every_codec_are_read_from_the_start_offset_to_the_last_whole_one(codec):
    rng = random.Random(codec)
    records = [
        (rng.randrange(2**41), rng.choice([None, b"key" * 50]), rng.choice([None, b"v" * size]))
        for size in range(300)
    ]
    raw = b"".join(batch(1000 + at, records[at : at + 100], codec) for at in (0, 100, 200))
    fetch = read_batches(PARTITION, 1007, raw[:-1])
    assert (fetch.start, fetch.end, fetch.offsets.tolist()) == (1007, 1200, [*range(1007, 1200)])
    assert list(fetch.values) == [value or b"" for _, _, value in records[7:200]]
    assert list(fetch.keys) == [key or b"" for _, key, _ in records[7:200]]
    assert fetch.appended_us.tolist() == [1000 * stamp_ms for stamp_ms, _, _ in records[7:200]]


def test_damage_anywhere_under_the_checksum_is_left_to_the_library():
    raw = batch(0, [(1, None, b"one"), (2, b"k", b"two")])
    for at in range(16, len(raw)):
        assert read_batches(PARTITION, 0, raw[:at] + bytes([raw[at] ^ 1]) + raw[at + 1 :]) is None


@pytest.mark.parametrize("size", [0, 1, 56, 57, 58, 63, 64, 8191, 8192, 2**20])
def test_a_written_batch_is_the_librarys_to_the_byte(size):
    value = random.Random(size).randbytes(size)
    written = write_batch(value, 2**40, 3, 77)
    builder = DefaultRecordBatchBuilder(2, 0, 0, 2**40, 3, 77, 2**22)
    builder.append(0, int.from_bytes(written[27:35]), None, value, [])
    assert written == builder.build()


@pytest.mark.servers
def test_a_worker_reads_every_codec_and_ignores_its_hosts_variables(system, monkeypatch):
    for name in ("APP_VERSION", "F_WEB_PORT", "FAUST_LOOP", "TIMEZONE", "PROMETHEUS_MULTIPROC_DIR"):
        monkeypatch.setenv(name, "1.4.2")
    system.start_workers()
    for codec in ("none", "gzip", "snappy", "lz4", "zstd"):
        events = [each for number in range(50) for each in rated(f"{codec}{number}", "s", 5)]
        system.produce(events, **{"compression.type": codec, "linger.ms": 50})
    system.wait_for_hidden("s", ratings=250, trades=250)
