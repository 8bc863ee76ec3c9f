"""Seeded events for a fault run, and the producer that sends them while the faults happen."""

import random
import threading

import orjson
from confluent_kafka import Producer

from repstream.events.types import INPUT_TOPICS, TOPIC_OF_TYPE
from tests.support.servers import wait_for

START = 1_500_000_000
DAY = 86_400
PARTITIONS = 4
_TRADES_PER_DAY = 300
_NEW_USERS_A_DAY = 3
_PAUSE_S = 0.4
_QUEUED = 20_000
ASPECTS = ["delivery", "quality"]
_ORDERS = {"retraction": 10, "restore": 5, "ban": 3, "unban": 3, "link": 3, "erase": 1}
_ORDERS |= {"hold": 14, "release": 5, "delist": 4, "relist": 2}


class Traffic:
    """A day of trade every moment: repeats, late and bad events, and every kind of moderation."""

    def __init__(self, system, seed):
        self._prefix, self._random = system.prefix, random.Random(seed)
        self._producer = Producer(
            {
                "bootstrap.servers": system.broker,
                "enable.idempotence": True,
                "reconnect.backoff.max.ms": 500,
                "log_level": 0,
            }
        )
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._errors = []
        self.day = self.trades = self.sent = 0
        self.widths = dict.fromkeys(INPUT_TOPICS, PARTITIONS)  # of those that get watermarks
        self.in_use = dict(self.widths)  # and of those that get events too

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        self._thread.join()
        if not failure:
            self._watermarks(self.day + 1)
            assert self._producer.flush(120) == 0
            assert not self._errors, self._errors[0]

    def widen(self, topic, width):
        name = f"{self._prefix}.{topic}"
        wait_for(lambda: len(self._producer.list_topics(name, 30).topics[name].partitions) == width)
        self.widths[topic] = width

    def _run(self):
        while not self._stopping.wait(_PAUSE_S):
            for _ in range(_TRADES_PER_DAY):
                for event in self._trade():
                    topic = TOPIC_OF_TYPE[event["type"]]
                    partitions = self._random.choices(range(self.in_use[topic]), k=2)
                    for partition in partitions[: 1 + (self._random.random() < 0.02)]:
                        self._send(topic, partition, orjson.dumps(event))
            self._send("ratings", self.day % PARTITIONS, b"{not json %d" % self.day)
            self.day += 1
            self._watermarks(self.day - 1)
            self._producer.poll(0)

    def _trade(self):
        draw, self.trades = self._random, self.trades + 1
        days_late = draw.randrange(2, 6) if draw.random() < 0.02 else 0
        time = START + (self.day - days_late) * DAY + draw.randrange(DAY // 2)
        buyer, seller = self._user(1000), self._user(300)
        trade = {"type": "transaction", "id": f"t{self.trades}", "buyer": buyer, "seller": seller}
        items = [f"i{self.day + int(400 * draw.random() ** 3)}" for _ in range(draw.randint(1, 3))]
        if draw.random() > 0.01:
            domain = draw.choice([None, "books", "tea:green", f"season{self.day // 10}"])
            yield trade | {"time": time, "domain": domain, "items": draw.choice([None, items])}
        rating = {
            "type": "rating",
            "id": f"r{self.trades - (draw.random() < 0.01)}",
            "transaction": trade["id"],
            "rater": buyer if draw.random() > 0.01 else self._user(1000),
            "ratee": seller,
            "value": draw.choices([1, 2, 3, 4, 5, 6], [10, 5, 10, 25, 50, 1])[0],
            "time": time + draw.randrange(3600),
            "trust": draw.choice([None, None, 0.5]),
            "item": draw.choice([None, "unlisted", *items[:1] * 20]),
            "aspects": {
                name: draw.randint(1, 5) for name in draw.sample(ASPECTS, draw.randrange(3))
            },
        }
        if rating["item"] and draw.random() < 0.3:
            rating["parent"] = f"p{rating['item'][-1]}"
        yield rating
        if draw.random() < 0.1:  # a second item of the order
            yield rating | {"id": f"s{self.trades}", "item": items[-1], "value": draw.randint(1, 5)}
        if draw.random() < 0.03:  # an edit, perhaps in the next tick
            yield rating | {"value": draw.randint(1, 5), "time": time + 3600 + draw.randrange(DAY)}
        if draw.random() < 0.01:
            refund = {"type": "cancel", "id": f"c{self.trades}", "transaction": trade["id"]}
            yield trade | refund | {"time": time}
        if draw.random() < 0.02:
            yield self._order(time) | {"id": f"m{self.trades}", "time": time}

    def _order(self, time):
        (kind,) = self._random.choices([*_ORDERS], [*_ORDERS.values()])
        oldest = self._random.choice([0, max(0, self.trades - 300)])
        rating = f"r{self._random.randrange(oldest, self.trades + 100)}"
        until = {"until": time + self._random.randrange(1, 20 * DAY)} if kind == "hold" else {}
        user, principal = self._user(600), self._user(600)
        return {"type": kind, "rating": rating, "user": user, "principal": principal} | until

    def _user(self, count):
        # The crowd moves on, or returning raters would make each tick slower than the last.
        return f"u{self.day * _NEW_USERS_A_DAY + int(count * self._random.random() ** 2)}"

    def _watermarks(self, day):
        value = orjson.dumps({"type": "watermark", "time": (START // DAY + day + 1) * DAY})
        for topic in INPUT_TOPICS:
            for partition in range(self.widths[topic]):
                self._send(topic, partition, value)

    def _send(self, topic, partition, value):
        name = f"{self._prefix}.{topic}"
        while len(self._producer) > _QUEUED and not self._stopping.is_set():
            self._producer.poll(0.1)  # the broker is away
        self._producer.produce(name, value, partition=partition, on_delivery=self._delivered)
        self.sent += 1

    def _delivered(self, error, _):
        if error:
            self._errors.append(error)
