"""Runs intake, shards and checkpoints over lists that stand for Kafka, under seeded faults."""

from collections import Counter, deque
from dataclasses import dataclass
from unittest import mock

import orjson

from repstream.engine import checkpoint
from repstream.engine.queries.report import Report
from repstream.engine.routing.merging import addressed
from repstream.engine.routing.messages import pack, unpack
from repstream.engine.routing.router import Router, Span
from repstream.engine.shard import Shard
from repstream.events.decode import decode
from repstream.worker.state.checkpoint_keys import Checkpoint, newest_complete, outdated
from tests.support.markets import NOW_US, any_market, records_of, replayed
from tests.support.model import fact_of

_SMALL_CHUNK_BYTES = 3000


class Intake:
    """Reads one partition. The batches of a run reach the shards one at a time."""

    def __init__(self, world, source, position):
        self.world, self.source, self.position = world, source, position
        self.unsent = deque()

    def step(self):
        world, rng = self.world, self.world.rng
        if not self.unsent:
            self._read(min(world.readable(self.source), self.position + rng.choice([1, 3, 9, 40])))
        while self.unsent:
            number, message = self.unsent.popleft()
            world.routed[number].append(message)
            if self.unsent and rng.random() < 0.2:
                return
        world.confirmed[self.source] = max(world.confirmed[self.source], self.position)

    def _read(self, end):
        world, start = self.world, self.position
        if start < end:
            records = records_of(self.source, world.log[self.source][start:end], start)
            decoded = decode(records, world.settings, NOW_US)
            batches = world.router.route(records, decoded, Span(start, end, world.widths()))
            world.rejections += decoded.rejections
            sends = list(enumerate(map(pack, batches)))
            self.unsent, self.position = deque(world.rng.sample(sends, len(sends))), end


@dataclass
class Held:
    shard: Shard
    offset: int = 0
    serial: int = 0


class Worker:
    def __init__(self, world, numbers):
        self.world, self.name = world, f"{world.rng.getrandbits(32):08x}"
        self.held = {number: self._recover(number) for number in numbers}
        self.standings, self.rejections, self.saving = [], [], None

    def read(self, held, count):
        """False if there is nothing new."""
        number = held.shard.number
        if held.offset < self.world.trimmed[number]:  # a rival has saved a later state
            self.held[number], self.saving = self._recover(number), None
            return True
        messages = self.world.routed[number][held.offset : held.offset + count]
        for message in messages:
            held.shard.take(unpack(message))
        held.offset += len(messages)
        self.collect(held)
        return bool(messages)

    def advance(self, held):
        moved = held.shard.advance()
        self.collect(held)
        return moved

    def share(self, held):
        held.shard.share_items()
        self.collect(held)

    def collect(self, held):
        output = held.shard.drain()
        for number, message in addressed(output.answers):
            if number in self.held:
                self.held[number].shard.take(message)
        self.standings += output.answers
        self.rejections += output.rejections

    def deliver(self):
        for number, message in addressed(self.standings):
            if number not in self.held or message.tick is not None:
                self.world.routed[number].append(pack(message))
        self.world.rejections += self.rejections
        self.standings, self.rejections = [], []

    def step(self):
        rng = self.world.rng
        held, chance = rng.choice(list(self.held.values())), rng.random()
        if chance < 0.35:
            self.read(held, rng.choice([1, 4, 100]))
        elif chance < 0.6:
            all(self.advance(held) for _ in range(rng.choice([1, 5])))
            self.share(held)
        elif chance < 0.72:
            self.deliver()
        elif chance < 0.77:
            held.shard.preview()
            self.collect(held)
        elif chance < 0.82:
            report = Report(held.shard)
            list(report.scores())
            for seller in report.all_listed()[:1].tolist():  # a preview must leave no trace
                report.ledger(seller).hidden_without([f"user-{n}é" for n in range(0, 30, 2)])
        elif self.saving:
            self.continue_saving(rng.choice([1, 3, 100]))
        elif chance < 0.9:
            self.saving = self._save(held)
            self.continue_saving(rng.choice([1, 1, 100]))

    def continue_saving(self, steps):
        if not all(next(self.saving, False) for _ in range(steps)):
            self.saving = None

    def _save(self, held):
        """Pauses after every step, so that a crash or a freeze can fall on any of them."""
        world, number = self.world, held.shard.number
        with mock.patch.object(checkpoint, "CHUNK_BYTES", _SMALL_CHUNK_BYTES):
            chunks = list(checkpoint.save(held.shard))
        held.serial += 1
        name = Checkpoint(number, held.offset, held.serial, self.name, len(chunks))
        yield "saved"
        self.deliver()
        yield "delivered"
        for key, chunk in zip(name.keys(), chunks, strict=True):
            world.table[key] = chunk
            yield "written"
        for key in outdated(world.table, name):
            world.table.pop(key, None)
            yield "removed"
        world.trimmed[number] = max(world.trimmed[number], name.offset)

    def _recover(self, number):
        world, shard = self.world, Shard(number, self.world.settings)
        newest = newest_complete(world.table, number)
        assert world.trimmed[number] <= (newest.offset if newest else 0), "input was lost"
        if newest is None:
            return Held(shard)
        checkpoint.load(shard, map(world.table.get, newest.keys()))
        world.faults["recoveries"] += 1
        return Held(shard, newest.offset, newest.serial)


class World:
    def __init__(self, settings, log, rng, added=None):
        """`added` is the last partition of its topic, and appears only after a while."""
        self.settings, self.log, self.rng, self.hidden = settings, log, rng, added
        self.router, self.faults = Router(settings), Counter()
        self.confirmed = dict.fromkeys(log, 0)
        self.routed = [[] for _ in range(settings.shards)]
        self.trimmed = [0] * settings.shards
        self.table, self.rejections = {}, []
        self.intakes = {source: Intake(self, source, 0) for source in log}
        self.workers, self.frozen = [], []
        self._assign(list(range(settings.shards)))

    def widths(self):
        return dict(Counter(source.name for source in self.log if source != self.hidden))

    def readable(self, source):
        """The last watermarks are published only once every partition is there."""
        return 0 if source == self.hidden else len(self.log[source]) - (self.hidden is not None)

    def run(self):
        rng = self.rng
        while behind := [at for at, done in self.confirmed.items() if done < len(self.log[at])]:
            self.intakes[rng.choice(behind)].step()
            self._stir(rng.choice([0, 3, 12]))
            if self.hidden and rng.random() < 0.04:
                self.hidden = None
        self._stir(rng.choice([0, 60]))
        while sum(map(self._settle, self.workers)):
            pass
        return [held.shard for worker in self.workers for held in worker.held.values()]

    def _stir(self, steps):
        rng = self.rng
        for _ in range(steps):
            worker = rng.choice(self.workers)
            worker.step()
            if rng.random() < (0.08 if worker.saving else 0.015):
                self._lose_worker(worker)
            if rng.random() < 0.015:
                self._lose_intake()
            if self.frozen and rng.random() < 0.25:
                rng.choice(self.frozen[-3:]).step()

    def _lose_worker(self, worker):
        self.workers.remove(worker)
        self.faults["mid-checkpoint" if worker.saving else "between checkpoints"] += 1
        self.frozen += [worker] * self.rng.randrange(2)
        self._assign(list(worker.held))

    def _lose_intake(self):
        source = self.rng.choice(list(self.log))
        self.frozen += [self.intakes[source]] * self.rng.randrange(2)
        self.intakes[source] = Intake(self, source, self.rng.randint(0, self.confirmed[source]))

    def _assign(self, numbers):
        cut = self.rng.randint(0, len(numbers))
        self.workers += [Worker(self, part) for part in (numbers[:cut], numbers[cut:]) if part]

    def _settle(self, worker):
        moved = bool(worker.standings)
        for held in list(worker.held.values()):
            moved |= worker.read(held, 10_000)
        for held in worker.held.values():
            while worker.advance(held):
                moved = True
            worker.share(held)
        moved |= bool(worker.standings)
        worker.deliver()
        return moved


def records_in(shards):
    records = [record for shard in shards for record in Report(shard).scores()]
    return sorted(records, key=lambda record: record["seller"])


def pages_in(shards):
    """The items, and the sorted sets of items and sellers."""
    records, sets = {}, {}
    for shard in shards if shards[0].settings.has_summaries else ():
        report = Report(shard)
        records |= {record["item"]: orjson.dumps(record) for record in report.items.scores()}
        for of in (report, report.items):
            sets.update(zip(of.names(of.all_listed()), of.rankings(of.all_listed()), strict=True))
    return records, sets


def check_faults(seed, **fixed):
    market = any_market(seed, **fixed)
    log = market.finished(market.log())
    world = World(market.settings, log, market.rng)
    shards = world.run()
    replay, rejections = replayed(market.settings, log)
    assert {shard.closed for shard in shards} == {replay.shard.closed}
    assert list(map(orjson.dumps, records_in(shards))) == list(map(orjson.dumps, replay.scores()))
    replay.shard.share_items()
    assert pages_in(shards) == pages_in([replay.shard])
    assert _named(world.rejections, log, world) == _named(rejections, log, world)
    assert sum((shard.rejected for shard in shards), Counter()) == replay.shard.rejected
    assert sum(Report(shard).waiting() for shard in shards) == replay.waiting
    assert max(Report(shard).last_news_tick() for shard in shards) <= replay.shard.closed
    return world


def check_added_partition(seed):
    """Its events may come after their ticks have closed, so only what is timeless must match."""
    market = any_market(seed)
    market.events = [event for event in market.events if event["type"] != "erase"]
    log = market.finished(market.log(partitions=2))
    added = market.rng.choice([source for source in log if source.partition == 1])
    shards = World(market.settings, log, market.rng, added).run()
    replay, _ = replayed(market.settings, log)
    assert {shard.closed for shard in shards} == {replay.shard.closed}
    assert not any(shard.rating_queue.size or shard.trade_queue.size for shard in shards)
    if market.settings.history_us:  # when an event comes decides whether it is too old
        return
    assert sum(shard.facts.ratings.size for shard in shards) == replay.shard.facts.ratings.size
    # When a rating and its transaction meet can decide whether they join.
    strict = market.settings.require_transaction
    names = ["trades"] if strict else ["trades", "ratings", "mean", "median", "raters"]
    assert _nonzero(records_in(shards), names) == _nonzero(replay.scores(), names)


def _nonzero(records, names):
    fields = {each["seller"]: [each["hidden"][name] for name in names] for each in records}
    return {seller: values for seller, values in fields.items() if any(values)}


def _named(rejections, log, world):
    """Of a rating that was sent twice, the rejection may point at either copy."""
    events = [(each, log[each.source][each.position]) for each in rejections]
    return {
        (
            each.reason,
            each.message,
            fact_of(event, world.settings) if "id" in event else (each.source, each.position),
        )
        for each, event in events
    }
