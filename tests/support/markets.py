"""Small seeded marketplaces that are dense in awkward cases, and ways to feed them."""

import random
from collections import defaultdict
from dataclasses import replace

import orjson

from repstream.config import make_settings
from repstream.events.records import Records, Source
from repstream.events.types import INPUT_TOPICS, TOPIC_OF_TYPE
from repstream.replay import Replay
from repstream.scores.public import RULES

START = 2800 * 7 * 86_400  # in 2023, where a tick of every length here begins
NOW_US = 2 * START * 1_000_000
FILE = Source("events.jsonl")
_HOUR = 3600
_ITEMS = ["mug", "cup", "pot", "plate", "tasse à thé"]


def random_settings(rng, **fixed):
    tick = rng.choice([_HOUR, 6 * _HOUR, 24 * _HOUR, 24 * _HOUR, 168 * _HOUR])
    step = tick // 4
    chosen = {
        "secret": f"secret {rng.randrange(1000)}",
        "scale": rng.choice(["1..5", "1..5", "-1..1", "0..9"]),
        "tick": tick,
        "grace": step * rng.choice([0, 1, 1, 2, 5]),
        "rating_deadline": step * rng.choice([0, 3, 8, 20, 500]),
        "window": step * rng.choice([2, 9, 24, 500]),
        "require_transaction": rng.random() < 0.6,
        "frequency_floor": rng.choice([0, 0, 1, 3]),
        "unfair_share": rng.choice([0.1, 0.3, 0.5]),
        "theta": rng.choice([2, 10]),
        "hidden": rng.choice(
            ["guarded", "guarded", "mean", "median", "sporas", "earned", "earned"]
        ),
        "public": rng.choice([*RULES, "step", "follow"]),
        "scores": rng.choice(["", "", "earned"]),
        "history": rng.choice(["off", "off", f"{max(24 * _HOUR, tick * rng.choice([1, 2, 5]))}s"]),
        "half_life": rng.choice(["180d", "2d"]),
        "allow_imported": rng.random() < 0.4,
        "rated": rng.choice(["anyone", "anyone", "sellers", "buyers"]),
        "public_start": rng.choice([0, 0.5]),
        "shared_draw": rng.random() < 0.2,
        "max_waiting": rng.choice([0, 2, 1000, 1000]),
        "shards": rng.choice([1, 2, 3, 5]),
    }
    return make_settings(**chosen | fixed)


def shop_settings(rng, settings):
    """Past `make_settings`, which would refuse a `history` as short as these markets need."""
    return replace(
        settings,
        summary=rng.choice(["live", "live", "live", "tick", "off"]),
        items=rng.random() < 0.8,
        aspects=rng.choice([(), ("fit", "speed")]),
        reused_id=rng.choice(["revise", "revise", "reject"]),
        full_stake=rng.choice([1.0, 2.0, 8.0]),
        histogram_step=rng.choice([None, 0.5, 0.2]),
        sort_prior=rng.choice([None, 1.0]),
        ranking_minimum=rng.choice([0, 2, 3]),
    )


class Market:
    """Times lie on a grid of a quarter tick, so that ties and exact boundaries are common.

    A `shop` has summaries, items, domains and edits. Some have many sellers.
    """

    def __init__(self, seed, *, actions=None, shop=False, **fixed):
        self.rng = rng = random.Random(seed)
        self.settings = random_settings(rng, **fixed)
        self.step = self.settings.tick_us // 4_000_000
        self.users = [f"user-{number}é" for number in range(rng.choice([3, 5, 8, 30]))]
        self.sellers = self.users[: rng.choice([1, 2, 5])]
        self._is_shop = shop
        if shop:
            self.settings = shop_settings(rng, self.settings)
            if rng.random() < 0.2:
                self.users = [f"user-{number}é" for number in range(40)]
                self.sellers, actions = self.users[:25], actions or 120
        self.events, self._trades, self._ratings = [], [], []
        self._steps = rng.choice([6, 24, 60])
        moderation = [self._mark, self._mark, self._ban, self._link, self._erase, self._cancel]
        moderation += [self._hold, self._hold, self._delist]
        kinds = [self._deal] * 6 + [self._review] * 3 + [self._stray, self._retrade, self._faulty]
        kinds += [self._edit] * 3 * shop
        kinds += rng.sample(moderation, rng.randrange(9))
        kinds += [rng.choice([self._erase, self._retrade, *moderation])] * rng.choice([0, 4])
        self._deal()
        for _ in range(actions or rng.choice([8, 25, 60])):
            rng.choice(kinds)()
        self.events.sort(key=lambda event: event.get("time", START))

    def log(self, partitions=None):
        """The events by partition, with repeats, stragglers and watermarks."""
        rng, placed = self.rng, []
        widths = {topic: partitions or rng.randint(1, 3) for topic in INPUT_TOPICS}
        for at, event in enumerate(self.events):
            for copy in range(rng.choice([1, 1, 1, 1, 2, 3])):
                delay = rng.randrange(len(self.events)) if copy or rng.random() < 0.12 else 0
                placed.append((at + delay + rng.uniform(0, 3), event))
            if rng.random() < 0.15:
                placed.append((at, {"type": "watermark", "time": event.get("time", START)}))
        log = {topic_of(name, at): [] for name, width in widths.items() for at in range(width)}
        for _, event in sorted(placed, key=lambda pair: pair[0]):
            topic = TOPIC_OF_TYPE.get(event["type"])
            if topic is None or rng.random() < 0.01:
                topic = rng.choice(INPUT_TOPICS)
            log[topic_of(topic, rng.randrange(widths[topic]))].append(event)
        return log

    def finished(self, log):
        """The log with a last watermark on every partition, past every event's tick."""
        end = max(event.get("time", 0) for event in self.events) + 8 * self.step
        return {at: [*events, {"type": "watermark", "time": end}] for at, events in log.items()}

    def _time(self):
        return START + self.step * self.rng.randrange(self._steps) + self.rng.choice([0, 0, 0, 1])

    def _add(self, kind, time, **fields):
        self.events.append({"type": kind, "id": f"e{len(self.events)}", "time": time} | fields)
        return self.events[-1]

    def _deal(self):
        buyer = self.rng.choice(self.users)
        seller = self.rng.choice(self.rng.choice([self.sellers, self.sellers, self.users]))
        price = self.rng.choice([None, 1, 20])
        trade = self._add("transaction", self._time(), buyer=buyer, seller=seller, price=price)
        self._trades.append(self._with_basket(trade))
        if self.rng.random() < 0.85 or not self._ratings:
            self._rate(trade, buyer, seller)

    def _rate(self, trade, rater, ratee):
        rng, (low, high) = self.rng, self.settings.scale
        time = trade["time"] + self.step * rng.choice([0, 0, 0, 0, 1, 1, 3, 8, 9, -1, -2, -6])
        value = rng.choice([low, high, high, (low + high) / 2, round(rng.uniform(low, high), 1)])
        fields = {"transaction": trade["id"], "rater": rater, "ratee": ratee, "value": value}
        rating = self._add("rating", time, **fields)
        if not self.settings.require_transaction and rng.random() < 0.3:
            del rating["transaction"]
        if rng.random() < 0.2:
            rating["trust"] = rng.choice([0, 0.25, 0.9, 1])
        if rng.random() < 0.15:
            rating["imported"] = rng.random() < 0.8
            if rng.random() < 0.4:
                rating.pop("transaction", None)
        if self._ratings and rng.random() < 0.15:
            rating["id"] = rng.choice(self._ratings[:4])["id"]
        self._ratings.append(self._with_item(rating, trade))
        return rating

    def _with_basket(self, trade):
        rng = self.rng
        if self._is_shop and rng.random() < 0.7:
            trade["domain"] = rng.choice(["books", "toys", "thé"])
        if self._is_shop and rng.random() < 0.5:
            trade["items"] = rng.choices(_ITEMS, k=rng.choice([1, 2, 4]))
        return trade

    def _with_item(self, rating, trade):
        rng, scale = self.rng, self.settings.scale
        if self._is_shop and rng.random() < 0.85:
            rating["item"] = rng.choice(rng.choice([_ITEMS, *[trade.get("items", _ITEMS)] * 4]))
            if rng.random() < 0.3:
                rating["parent"] = rng.choice(["tableware", *_ITEMS[:2]])
        if self._is_shop and rng.random() < 0.5:
            names = rng.sample(["fit", "speed", "undeclared"], rng.randint(1, 3))
            rating["aspects"] = {name: round(rng.uniform(*scale), 1) for name in names}
        return rating

    def _edit(self):
        """Another rating under a rater's id: mostly later, and mostly of the same trade."""
        rng, old = self.rng, self.rng.choice(self._ratings[-4:])
        time = old["time"] + self.step * rng.choice([1, 2, 4, 9, 9, 22, 0, -1])
        edit = old | {"time": time, "value": rng.choice([old["value"], *self.settings.scale])}
        if rng.random() < 0.1:
            edit["transaction"] = rng.choice(self._trades)["id"]
        self.events.append(self._with_item(edit, {}) if rng.random() < 0.3 else edit)
        self._ratings.append(edit)

    def _review(self):
        trade = self.rng.choice(self._trades)
        self._rate(trade, *self.rng.sample([trade["buyer"], trade["seller"]], 2))

    def _stray(self):
        trade = self.rng.choice([self.rng.choice(self._trades), {"id": "no", "time": self._time()}])
        self._rate(trade, self.rng.choice(self.users), self.rng.choice(self.sellers))

    def _retrade(self):
        """Another version of a transaction: a new time, new parties or both."""
        trade = self.rng.choice(self._trades)
        swapped = {"buyer": trade["seller"], "seller": trade["buyer"]}
        change = self.rng.choice(
            [{}, {"price": 7}, swapped, {"buyer": self.rng.choice(self.users)}]
        )
        time = self.rng.choice([trade["time"], self._time()])
        self.events.append(self._with_basket(trade | change | {"time": time}))

    def _faulty(self):
        off_scale = self.rng.choice(self._ratings) | {"value": 99}
        self.events.append(self.rng.choice([{"type": "watermark"}, off_scale]))

    def _mark(self):
        rating = self.rng.choice(self._ratings[-6:] + self._ratings[:3])
        kind = self.rng.choice(["retraction", "retraction", "restore", "check"])
        fields = self.rng.choice([{}, {"ratee": rating["ratee"]}, {"ratee": self.sellers[0]}])
        self._add(kind, self._time(), rating=rating["id"], passed=self.rng.random() < 0.5, **fields)

    def _hold(self):
        rating = self.rng.choice(self._ratings[-3:] + self._ratings[:2])
        for _ in range(self.rng.choice([1, 1, 3])):
            fields = self.rng.choice([{}, {"ratee": rating["ratee"]}, {"ratee": self.sellers[0]}])
            kind, time = self.rng.choice(["hold", "hold", "hold", "release"]), self._time()
            until = time + self.step * self.rng.choice([1, 4, 7, 20, 500])
            self._add(kind, time, rating=rating["id"], until=until, **fields)

    def _delist(self):
        self._add(self.rng.choice(["delist", "relist"]), self._time(), user=self._someone())

    def _cancel(self):
        trade, rating = self.rng.choice(self._trades[-4:]), self.rng.choice(self._ratings)
        own = rating.get("transaction", rating["id"]), rating["rater"], rating["ratee"]
        deal = self.rng.choice([(trade["id"], trade["buyer"], trade["seller"]), own])
        fields = dict(zip(("transaction", "buyer", "seller"), deal, strict=True))
        for _ in range(self.rng.choice([1, 1, 2])):
            self._add(self.rng.choice(["cancel", "cancel", "reinstate"]), self._time(), **fields)

    def _ban(self):
        self._add(self.rng.choice(["ban", "unban"]), self._time(), user=self._someone())

    def _link(self):
        self._add("link", self._time(), user=self._someone(), principal=self._someone())

    def _erase(self):
        self._add("erase", self._time(), user=self._someone())

    def _someone(self):
        return self.rng.choice(self.users[:8])


def any_market(seed, **fixed):
    return Market(seed, shop=seed % 7 < 4, **fixed)


def topic_of(name, partition=0):
    return Source(f"repstream.{name}", partition)


def records_of(source, events, start=0):
    values = [each if isinstance(each, bytes) else orjson.dumps(each) for each in events]
    return Records(source, values, range(start, start + len(values)))


def replayed(settings, log, **options):
    """A finished Replay of a log, or of a list of events, and its rejections."""
    rejections = []
    replay = Replay(settings, now_us=NOW_US, on_rejection=rejections.append, **options)
    for source, events in (log if isinstance(log, dict) else {FILE: log}).items():
        replay.feed(records_of(source, events))
    replay.finish()
    return replay, rejections


def interleaved(rng, log):
    """Each event with its source and offset, in an order that a consumer might see."""
    turns = [source for source, events in log.items() for _ in events]
    rng.shuffle(turns)
    offsets = defaultdict(int)
    for source in turns:
        yield source, offsets[source], log[source][offsets[source]]
        offsets[source] += 1


def trade(name, buyer, seller, day=0, **more):
    fields = {"id": name, "buyer": buyer, "seller": seller, "time": time_of(day)}
    return {"type": "transaction"} | fields | more


def rating(name, rater, ratee, value, day=0, **more):
    fields = {"id": name, "transaction": name, "rater": rater, "ratee": ratee, "value": value}
    return {"type": "rating", "time": time_of(day)} | fields | more


def deal(name, buyer, seller, value, day=0, **more):
    """A transaction and its rating, both under one id."""
    return [trade(name, buyer, seller, day), rating(name, buyer, seller, value, day, **more)]


def action(kind, day=0, **fields):
    return {"type": kind, "id": f"{kind} {day}", "time": time_of(day)} | fields


def time_of(day):
    return START + round(day * 86_400)
