"""The job of job.py in Quix Streams: BROKER TOPIC RATINGS FOLDER STORE COMMIT_SECONDS."""

import os
import sys
import time
import uuid
from typing import Any

import orjson
from quixstreams import Application, State
from quixstreams.state.memory import MemoryStore

RATERS = 100
# State is bytes, which spares Quix its JSON: each rater is START, the id, END and the value.
START, END = b"\x00", b"\x06"


class Job:
    def __init__(self, ratings: int) -> None:
        self.ratings, self.seen, self.checksum = ratings, 0, 0
        self.started = 0.0, 0.0

    def rate(self, event: dict[str, Any], state: State) -> None:
        if event["type"] != "rating":
            return
        if not self.seen:
            self.started = time.perf_counter(), time.process_time()
        stored = state.get_bytes("raters", b"\x00\x00\x00\x00\x00")
        stars, raters = bytearray(stored[:5]), stored[5:]  # how many raters gave each value
        entry, value = START + event["rater"].encode() + END, event["value"]
        start = raters.find(entry)
        if start >= 0 or sum(stars) == RATERS:
            start = max(start, 0)
            value_at = raters.index(END, start) + 1
            stars[raters[value_at] - 1] -= 1
            raters = raters[:start] + raters[value_at + 1 :]
        stars[value - 1] += 1
        state.set_bytes("raters", b"%b%b%b%c" % (stars, raters, entry, value))
        self.score(*stars)

    def score(self, ones: int, twos: int, threes: int, fours: int, fives: int) -> None:
        half = (ones + twos + threes + fours + fives) // 2
        low = ones + twos
        median = 1 + (ones <= half) + (low <= half)
        median += (low + threes <= half) + (low + threes + fours <= half)
        self.checksum += ones + 2 * twos + 3 * threes + 4 * fours + 5 * fives + median
        self.seen += 1
        if self.seen == self.ratings:
            seconds, cpu_s = time.perf_counter(), time.process_time()
            result = {"seconds": seconds - self.started[0], "cpu_s": cpu_s - self.started[1]}
            print(orjson.dumps(result | {"checksum": self.checksum}).decode(), flush=True)
            os._exit(0)


def main(broker: str, topic: str, ratings: str, folder: str, store: str, commit_s: str) -> None:
    app = Application(
        broker,
        consumer_group=f"quix-{uuid.uuid4().hex}",
        auto_offset_reset="earliest",
        commit_interval=float(commit_s),
        state_dir=folder,
        loglevel="ERROR",
        # By default librdkafka rests for a second whenever its queue is full.
        consumer_extra_config={"fetch.queue.backoff.ms": 5},
    )
    frame = app.dataframe(app.topic(topic))
    if store == "memory":
        frame.register_store(MemoryStore)
    frame.update(Job(int(ratings)).rate, stateful=True)
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
