"""Real worker processes and commands, against the servers that a test gives."""

import functools
import os
import signal
import subprocess
import sys
from pathlib import Path

import orjson
import pytest
import redis
from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from repstream.events.types import TOPIC_OF_TYPE
from repstream.settings import Settings
from repstream.transport.kafka.wire.record_batches import warm_up_reader
from repstream.warm_up import warm_up
from tests.support.servers import wait_for

DATA = Path(__file__).parents[3] / "shared" / "data"
SECRET = "a secret for tests"


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is public data that this repository does not hold")
    return DATA / name


@functools.cache
def _compile_once():
    """Or each worker of the first test would compile the same kernels beside the others."""
    warm_up(Settings())
    warm_up_reader()


class System:
    """Keywords are settings. Leaving it kills the workers and shows their logs."""

    def __init__(self, broker, redis_url, folder, prefix, **settings):
        self.broker, self.folder, self.prefix = broker, Path(folder), prefix
        self.settings = {
            "broker": broker,
            "redis": redis_url,
            "prefix": prefix,
            "secret": SECRET,
            "clock": "events",
            "session_timeout": "6s",
            **settings,
        }
        self.redis = redis.Redis.from_url(redis_url)
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
            worker.wait()
            print(f"--- {worker.log.name}\n{worker.log.read_text()[-4000:]}")
        self.redis.close()

    def environment(self, **settings):
        chosen = self.settings | settings
        return os.environ | {f"REPSTREAM_{name.upper()}": str(chosen[name]) for name in chosen}

    def run(self, *words, status=0, timeout=240, **settings):
        """Run a command. `status=None` accepts any exit status."""
        done = subprocess.run(
            [sys.executable, "-m", "repstream", *map(str, words)],
            env=self.environment(**settings),
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        assert status in (None, done.returncode), done.stderr
        return done

    def start_worker(self, *words, command="worker", **settings):
        """Returns at once. The process has its log's path in `log`."""
        _compile_once()
        log = self.folder / f"worker-{len(self.workers) + 1}.log"
        with log.open("w") as output:
            worker = subprocess.Popen(
                [sys.executable, "-m", "repstream", command, *words],
                env=self.environment(**settings),
                cwd=self.folder,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        worker.log = log
        self.workers.append(worker)
        return worker

    def start_workers(self, count=1, **settings):
        """Returns once each has its partitions."""
        started = [self.start_worker(**settings) for _ in range(count)]
        for worker in started:
            wait_for(
                lambda w=worker: w.poll() is not None or "working on" in w.log.read_text(), 240
            )
            assert worker.poll() is None, worker.log.read_text()
        return started

    def stop_worker(self, worker):
        worker.send_signal(signal.SIGTERM)
        return worker.wait(30)

    def wait(self):
        """`status --wait`, and its record. It fails on a stall by itself, so slowness need not."""
        return orjson.loads(self.run("status", "--wait", "--format=jsonl", timeout=600).stdout)

    def export(self):
        return self.run("export", "--format=jsonl").stdout

    def replay(self, *words, **settings):
        return self.run("replay", *words, "--format=jsonl", **settings).stdout

    def save(self, events, name="events.jsonl"):
        path = self.folder / name
        path.write_bytes(b"".join(orjson.dumps(event) + b"\n" for event in events))
        return path

    def produce(self, events, topic=None, partition=-1, key=None, **config):
        """Send dicts or bytes with librdkafka, which shares no code with the product."""
        producer = Producer({"bootstrap.servers": self.broker, **config})
        for event in events:
            name = f"{self.prefix}.{topic or TOPIC_OF_TYPE[event['type']]}"
            value = orjson.dumps(event) if isinstance(event, dict) else event
            producer.produce(name, value, key, partition=partition)
        assert producer.flush(60) == 0

    def watermark(self, time):
        """Send one to every partition of every input."""
        producer = Producer({"bootstrap.servers": self.broker})
        for name, width in self.topics().items():
            for partition in range(width if name in TOPIC_OF_TYPE.values() else 0):
                value = orjson.dumps({"type": "watermark", "time": time})
                producer.produce(f"{self.prefix}.{name}", value, partition=partition)
        assert producer.flush(60) == 0

    def topics(self):
        """The number of partitions of each, by its name after the prefix."""
        found = AdminClient({"bootstrap.servers": self.broker}).list_topics(timeout=30).topics
        start = f"{self.prefix}."
        return {
            name.removeprefix(start): len(topic.partitions)
            for name, topic in found.items()
            if name.startswith(start)
        }

    def records(self, topic, with_partitions=False):
        """Every key and value on a topic, in order within each partition."""
        config = {
            "bootstrap.servers": self.broker,
            "group.id": "tests",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "fetch.wait.max.ms": 10,
            "auto.offset.reset": "earliest",  # or a trim during the read would skip to the end
        }
        consumer, width, found = Consumer(config), self.topics()[topic], []
        consumer.assign([TopicPartition(f"{self.prefix}.{topic}", at, -2) for at in range(width)])
        ended = set()
        while len(ended) < width:
            message = consumer.poll(60)
            assert message is not None, f"{topic} could not be read to its end"
            if message.error() is None:
                key = (message.partition(), message.key()) if with_partitions else message.key()
                found.append((key, message.value()))
            elif message.error().code() == KafkaError._PARTITION_EOF:
                ended.add(message.partition())
        consumer.close()
        return found

    def rejections(self):
        """Each once, though a crash may have repeated it."""
        return [orjson.loads(value) for value in dict(self.records("rejected")).values()]

    def public(self, seller):
        return orjson.loads(self.redis.get(f"{self.prefix}:public:seller:{seller}") or b"null")

    def hidden(self, seller):
        return orjson.loads(self.redis.get(f"{self.prefix}:hidden:seller:{seller}") or b"null")

    def wait_for_hidden(self, seller, seconds=30, **expected):
        try:
            wait_for(lambda: expected.items() <= (self.hidden(seller) or {}).items(), seconds)
        except AssertionError:
            pytest.fail(f"{seller} should show {expected}, but shows {self.hidden(seller)}")
        return self.hidden(seller)
