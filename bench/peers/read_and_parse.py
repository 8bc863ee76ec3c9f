"""The limit for Python that makes an object of each event: BROKER TOPIC RATINGS."""

import gc
import sys
import time
import uuid

import orjson
from confluent_kafka import Consumer


def main(broker: str, topic: str, ratings: str) -> None:
    consumer = Consumer(
        {
            "bootstrap.servers": broker,
            "group.id": f"limit-{uuid.uuid4().hex}",
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "fetch.queue.backoff.ms": 5,
        }
    )
    consumer.subscribe([topic])
    gc.disable()
    while not (messages := consumer.consume(1, 1.0)):
        pass
    started, cpu_s, left, checksum = time.perf_counter(), time.process_time(), int(ratings), 0
    while True:
        values = [orjson.loads(each.value()).get("value", 0) for each in messages]
        checksum += sum(values)
        left -= len(values) - values.count(0)  # a watermark has no value
        if not left:
            break
        messages = consumer.consume(min(left, 5000), 0.2)
    result = {"seconds": time.perf_counter() - started, "cpu_s": time.process_time() - cpu_s}
    print(orjson.dumps(result | {"checksum": checksum}).decode())
    consumer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
