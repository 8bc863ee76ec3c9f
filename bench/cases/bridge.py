"""`repstream bridge` against the last release, and a loop that only reads and parses."""

import asyncio
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import orjson
import psutil

from bench.figures import BenchError, Figure, ratios
from bench.releases import LATEST, environment_of
from bench.rig import Rig, environment, output_of, repstream, say
from bench.workload import Workload
from repstream.config import make_settings
from repstream.settings import Settings
from repstream.transport.kafka.cluster.administration import Wanted, create
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer

_LOOP = Path(__file__).parents[1] / "peers" / "read_and_parse.py"
_PARTITIONS = 4
_KEY = '{"pk":1<number:8>}\n'
_ROW = (
    '{"pk":1<number:8>,"order_id":2<number:8>,"customer":{"ref":"b<rater:7>"},"shop":"s<seller:7>",'
    '"value":<value:1>,"status":"published","updated_at":<time_s:10>000}'
)
_CHANGE = (
    f'{{"before":null,"after":{_ROW},"source":{{"version":"3.7.1.Final","connector":"postgresql",'
    '"name":"shop","ts_ms":<time_s:10>000,"snapshot":"false","db":"shop","schema":"public",'
    '"table":"reviews","txId":1<number:8>,"lsn":3<number:8>},"op":"c","ts_ms":<time_s:10>000}'
)
_PLAN = """
[[source]]
topic = "{topic}"
type = "rating"
where = {{ status = "published" }}
append_only = {append_only}
fields.id = "pk"
fields.transaction = "order_id"
fields.rater = "customer.ref"
fields.ratee = "shop"
fields.value = "value"
fields.time = "updated_at"
"""


class _Run(NamedTuple):
    seconds: float
    cpu_s: float
    resident: int  # bytes that the process has grown by


def run(rig: Rig) -> Iterator[Figure]:
    workload = rig.standard()
    count, rows, changes = (
        workload.ratings,
        _fill(rig, workload, _ROW),
        _fill(rig, workload, _CHANGE),
    )
    cases = {"JSON rows": (rows, False), "append_only": (rows, True), "Debezium": (changes, False)}
    runs: dict[str, list[_Run]] = {name: [] for name in cases}
    released: dict[str, list[_Run]] = {name: [] for name in cases}
    loops = []
    for number in range(rig.repeat):
        turns = [(runs, {}), (released, environment_of(LATEST))][:: -1 if number % 2 else 1]
        for (name, (topic, append_only)), (found, code) in product(cases.items(), turns):
            found[name].append(_bridge(rig, topic, count, append_only, code))
        loop = output_of([sys.executable, _LOOP, rig.kafka.address, rows, str(count)])
        loops.append(orjson.loads(loop))
    rates = {name: [count / each.seconds for each in runs[name]] for name in cases}
    for name in cases:
        yield Figure(f"bridge, {name}", rates[name], "records/s", at_least=50_000)
        yield Figure(f"{name}: CPU", [each.cpu_s / count * 1e6 for each in runs[name]], "us/record")
        for what, part, least, most in (("rate", 0, 0.9, None), ("CPU", 1, None, 1.11)):
            ours, theirs = ([each[part] for each in side[name]] for side in (runs, released))
            ratio = ratios(ours, theirs) if most else ratios(theirs, ours)
            yield Figure(f"{name}: {what} / {LATEST}'s", ratio, "times", least, most)
    yield Figure("memory", [each.resident / count for each in runs["JSON rows"]], "B/row")
    bare = [count / each["seconds"] for each in loops]
    yield Figure("read and parse alone", bare, "records/s")
    yield Figure(
        "read and parse: CPU", [each["cpu_s"] / count * 1e6 for each in loops], "us/record"
    )
    ratio = ratios(rates["JSON rows"], bare)
    yield Figure("bridge / read and parse", ratio, "times", 0.5, remark="either target will do")


def _fill(rig: Rig, workload: Workload, template: str) -> str:
    async def fill(settings: Settings) -> None:
        async with Cluster(settings) as cluster:
            await create(cluster, {topic: Wanted(_PARTITIONS, {})})
        async with ConfirmingProducer(settings) as producer:
            for block in workload.blocks():
                for partition in range(_PARTITIONS):
                    own = block.where(block.number % _PARTITIONS == partition)
                    values, keys = own.text(template + "\n"), own.text(_KEY)
                    await producer.send(topic, partition, values.splitlines(), keys.splitlines())
            await producer.confirm()

    topic = rig.name("reviews")
    say(f"filling a topic with {workload.ratings:,} records")
    asyncio.run(fill(make_settings(broker=rig.kafka.address)))
    return topic


def _bridge(rig: Rig, topic: str, count: int, append_only: bool, code: dict[str, str]) -> _Run:
    """From its first fetch until the events are confirmed and the offsets committed."""
    plan = rig.folder / "reviews.toml"
    plan.write_text(_PLAN.format(topic=topic, append_only=str(append_only).lower()))
    variables = environment(rig.settings(rig.name("bridged"), {"require_transaction": "false"}))
    marks, line = [], b""
    with subprocess.Popen(
        repstream("bridge", plan), env=variables | code, stderr=subprocess.PIPE
    ) as child:
        process = psutil.Process(child.pid)
        try:
            for line in child.stderr:
                if b'"reading ' in line or b"up to date" in line:
                    cpu_s = sum(process.cpu_times()[:2])
                    marks.append(_Run(time.monotonic(), cpu_s, process.memory_info().rss))
                if b"up to date" in line:
                    break
        finally:
            child.kill()
    if f"read {count} records and sent {count} events".encode() not in line:
        raise BenchError(f"the bridge ended with: {line.decode()}")
    done = _Run(*(after - before for before, after in zip(marks[0], marks[-1], strict=True)))
    say(f"bridged {count:,} records in {done.seconds:.2f} s")
    return done
