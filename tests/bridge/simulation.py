"""The bridge's translators without Kafka: partitions are read unevenly, and kills lose work."""

import orjson

from repstream.bridge.running.output import encode
from repstream.bridge.translation.translator import Refusal, events_of, translators
from repstream.events.types import MODERATION, TOPIC_OF_TYPE
from tests.support.bridging import plan_of
from tests.support.markets import records_of, topic_of


class Simulation:
    """`sent` is what the input topics hold, and `rejected` the messages of refused records."""

    def __init__(self, plan, settings, chance):
        self._plan, self._settings, self._chance = plan_of(plan), settings, chance
        self._topics, self._rows, self._states, self._followed = {}, {}, {}, 0
        self.sent, self.rejected = [], []
        self.restart()

    def restart(self):
        self._sources, self._actions_read = translators(self._plan, self._settings), 0
        for each in self._sources:
            if (name := each.source.name) in self._states:
                each.rows.load(self._rows[name])
                offsets, state = orjson.loads(self._states[name])
                each.restore(dict(offsets), state)

    def reread(self):
        self.restart()
        for each in self._sources:
            each.begin_again(anew=False)
        self.round()

    def write(self, table, records):
        for record in records:
            log = self._topics.setdefault(f"shop.{table}", {}).setdefault(record.partition, [])
            log.append(record._replace(offset=len(log)))

    def catch_up_with(self, shop):
        for table, records in shop.records.items():
            self.write(table, records)
            records.clear()

    def round(self, killed=False):
        """A round that is `killed` ends just before its commit."""
        events, outcomes = self._follow(), []
        for source in self._sources:
            logs = self._topics.get(source.source.topic, {})
            while unread := [at for at in logs if source.offsets.get(at, 0) < len(logs[at])]:
                at = self._chance.choice(unread)
                fetched = logs[at][source.offsets.get(at, 0) :][: self._chance.choice([1, 5, 999])]
                outcomes += [outcome for _, outcome in source.translate(fetched)]
        events += [event for each in outcomes for event in events_of(each)]
        events += [event for source in self._sources for event in source.end_round()]
        if killed:
            return self.restart()
        self.rejected += [each.message for each in outcomes if isinstance(each, Refusal)]
        self.sent += map(orjson.loads, encode(events))
        return self._commit()

    def _follow(self):
        actions = [each for each in self.sent if TOPIC_OF_TYPE[each["type"]] == MODERATION]
        start, self._actions_read = self._actions_read, len(actions)
        if start == len(actions):
            return []
        read = self._sources[0].moderation.read(
            records_of(topic_of(MODERATION), actions[start:], start)
        )
        new = [action for at, action in read if at >= self._followed]
        return [event for action in new for each in self._sources for event in each.follow(action)]

    def _commit(self):
        self._followed = self._actions_read
        for each in self._sources:
            name = each.source.name
            self._rows.setdefault(name, []).extend(each.rows.take_unsaved())
            if self._chance.random() < 0.2:  # the journal is rewritten
                self._rows[name] = each.rows.everything()
            self._states[name] = orjson.dumps([list(each.offsets.items()), each.state()])
