"""The seeded shop in a real database, whose changes Debezium brings to Kafka."""

import itertools
import time
from datetime import UTC, datetime

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from tests.bridge.debezium_servers import Postgres
from tests.support.events import DAY
from tests.support.marketplace import Marketplace
from tests.support.servers import wait_for
from tests.support.tables import PLAN, Shop

_TABLE = """
    CREATE TABLE {schema}.{table} (
        pk bigint PRIMARY KEY, number bigint NOT NULL, shop varchar(20) NOT NULL,
        buyer varchar(20) NOT NULL, status varchar(20) NOT NULL, at {time}(6) NOT NULL,
        visible boolean NOT NULL DEFAULT true, {own}
    );
"""
_SUMMARIES = """
    SELECT r.shop, count(*), avg(1.000000000000 * stars), {bins} FROM {schema}.reviews r
    JOIN {schema}.orders o ON (o.number, o.shop, o.buyer) = (r.number, r.shop, r.buyer)
    WHERE r.status = 'published' AND stars IS NOT NULL AND o.status <> 'refunded' GROUP BY r.shop;
"""


class CapturedShop(Shop):
    """Both tables' ids join two columns outside the primary key."""

    def __init__(self, seed, database, connect, config):
        self.schema, self._database, self._connect = f"s{seed}", database, connect
        self._config, self._connector, self._counter = config, None, itertools.count(1)
        kind = "timestamp" if isinstance(database, Postgres) else "datetime"
        self._statements = [f"CREATE SCHEMA {self.schema};"] + [
            _TABLE.format(schema=self.schema, table=table, time=kind, own=own)
            for table, own in (("orders", "total numeric(10, 2)"), ("reviews", "stars smallint"))
        ]
        super().__init__(0, history=150, step_s=7 * DAY, now=int(time.time()) - 5 * DAY)
        self._chance.seed(seed)
        self._joined, self._edits_move_time = True, seed % 2
        self.plan = (PLAN % '["number", "shop"]').replace("where = {", "where = { visible = true,")
        self.plan = self.plan.replace('"shop.', f'"shop.{self.schema}.')

    def snapshot(self, missed=3):
        self.disconnect()
        self.act(missed)
        self.commit()
        self._connector = f"{self.schema}_{next(self._counter)}"
        config = self._config | {"topic.prefix": "shop"}
        self._connect.capture(self._database, self._connector, self.schema, **config)

    def disconnect(self):
        if self._connector:
            self._connect.remove(self._connector)

    def commit(self):
        self._database.run("".join(self._statements))
        self._statements = []

    def mark(self):
        """Commits a row that does not count, and gives a text that only its record holds."""
        number = 10**6 + next(self._counter)
        row = {"pk": number, "number": number, "shop": "x", "buyer": "y", "at": self.now * 10**6}
        self._send("reviews", "c", None, row | {"status": f"mark {number}"})
        self.commit()
        return f"mark {number}".encode()

    def summaries(self):
        bins = ", ".join(f"count(CASE WHEN stars = {n} THEN 1 END)" for n in range(1, 6))
        return self._database.run(_SUMMARIES.format(schema=self.schema, bins=bins))

    def _change_key(self):
        table = self._chance.choice(list(self.tables))
        before = self.tables[table].pop(self._some(table)["pk"])
        after = self.tables[table][key] = before | {"pk": (key := next(self._keys))}
        self._send(table, "u", before, after)

    def _send(self, table, op, before, after, mark=None):
        table, row = f"{self.schema}.{table}", {n: _literal(n, v) for n, v in (after or {}).items()}
        if op == "c":
            change = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join(row.values())})"
        else:
            columns = ", ".join(map(" = ".join, row.items()))
            change = f"UPDATE {table} SET {columns}" if after else f"DELETE FROM {table}"
            change += f" WHERE pk = {before['pk']}"
        self._statements.append(f"{change};\n")


class CapturedTopics(Marketplace):
    def __init__(self, system, shop, registry):
        self._system, self.file = system, system.folder / "shop.toml"
        self.file.write_text(registry + shop.plan)

    def differences(self, rows):
        return super().differences([each | {"visible": "t"} for each in rows])

    def catch_up_with(self, shop):
        """Returns once Debezium has sent all that the shop has done."""
        config = {"bootstrap.servers": self._system.broker, "group.id": "tests"}
        consumer, mark = Consumer(config), shop.mark()
        topic = f"shop.{shop.schema}.reviews"
        wait_for(lambda: topic in consumer.list_topics(timeout=30).topics, 120, pause=0.2)
        consumer.assign([TopicPartition(topic, at, OFFSET_BEGINNING) for at in range(3)])
        wait_for(lambda: any(mark in (e.value() or b"") for e in consumer.consume(999, 0.2)), 120)
        consumer.close()
        time.sleep(0.5)  # for the records before it, in other partitions


def _literal(name, value):
    if name == "at":
        value = datetime.fromtimestamp(value // 10**6, UTC).strftime("%F %T")
    return "NULL" if value is None else repr(value)
