"""A marketplace's own topics on a real broker, and the bridge's file for them."""

import csv
import zlib

import orjson
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support.bridging import Record
from tests.support.servers import wait_for


class Marketplace:
    """The plan's topics start with `shop.`, and get the system's prefix in its place."""

    def __init__(self, system, plan, tables=("orders", "reviews"), start=None):
        self._system, self._tables = system, tables
        self._start = start or f"shop-{system.prefix}."
        self.admin = AdminClient({"bootstrap.servers": system.broker})
        self.create(*tables)
        self.file = system.folder / "shop.toml"
        self.plan(plan)

    def plan(self, text):
        self.file.write_text(text.replace('"shop.', f'"{self._start}'))

    def topic(self, table):
        return self._start + table

    def create(self, *tables):
        new = [NewTopic(self.topic(table), 2, config={"retention.ms": "-1"}) for table in tables]
        for made in self.admin.create_topics(new).values():
            made.result()

    def make_anew(self, table):
        topic = self.topic(table)
        self.admin.delete_topics([topic])[topic].result()
        wait_for(lambda: topic not in self.admin.list_topics(timeout=30).topics)
        self.create(table)

    def write(self, table, records, partition=None):
        """Each is a key, a value and perhaps headers; or a Record."""
        producer = Producer({"bootstrap.servers": self._system.broker, "enable.idempotence": True})
        for record in records:
            if isinstance(record, Record):
                about = {"headers": list(record.headers), "timestamp": record.timestamp}
                producer.produce(self.topic(table), *record[:2], record.partition, **about)
                continue
            key, value, *headers = record
            value = orjson.dumps(value) if isinstance(value, dict) else value
            place = zlib.crc32(key) % 2 if partition is None else partition
            producer.produce(self.topic(table), value, key, place, headers=dict(*headers))
        assert producer.flush(60) == 0

    def catch_up_with(self, shop):
        for table, records in shop.records.items():
            self.write(table, records)
            records.clear()

    def differences(self, rows):
        """What `bridge --compare` finds between these rows of the reviews and the system."""
        with (export := self._system.folder / "reviews.csv").open("w") as file:
            csv.writer(file).writerows([rows[0].keys(), *map(dict.values, rows)])
        words = "bridge", self.file, "--compare", export, "--format=jsonl"
        done = self._system.run(*words, status=None)
        found = list(map(orjson.loads, done.stdout.splitlines()))
        assert done.returncode == bool(found), done.stderr
        return {each["review"]: each["difference"] for each in found}

    def lag(self):
        """As a tool that watches the consumer group sees it."""
        group = f"{self._system.prefix}.bridge-shop"
        watcher = Consumer({"bootstrap.servers": self._system.broker, "group.id": group})
        asked = [TopicPartition(self.topic(t), at) for t in self._tables for at in (0, 1)]
        committed = watcher.committed(asked, 30)
        lag = sum(watcher.get_watermark_offsets(at)[1] - max(at.offset, 0) for at in committed)
        watcher.close()
        return lag


def until_it_says(bridge, words, times=1):
    wait_for(lambda: bridge.poll() is not None or bridge.log.read_text().count(words) >= times, 120)
    assert bridge.poll() is None, bridge.log.read_text()
