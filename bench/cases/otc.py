"""Bitcoin OTC through Kafka: few ratings and many ticks, so it shows what a tick costs."""

import asyncio
import time
from collections.abc import Iterator

from bench.figures import Figure, SkippedError, ratios
from bench.rig import Rig, say
from bench.system import System
from repstream.config import make_settings
from repstream.events.columns import EventKind
from repstream.files import ReadOptions, SortedChunk, sorted_records
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics.feeding import Feeder, input_clocks

COLUMNS = "rater,ratee,value,time"
SETTINGS = {"scale": "-10..10"}


def run(rig: Rig) -> Iterator[Figure]:
    if not rig.otc.is_file():
        raise SkippedError(missing(rig))
    chunks = list(
        sorted_records([rig.otc], make_settings(**SETTINGS), ReadOptions(columns=COLUMNS))
    )
    for name, settings in (("default", {}), ("earned", {"preset": "earned"})):
        seconds: dict[int, list[float]] = {1: [], 2: []}
        for _ in range(rig.repeat):
            for workers, found in seconds.items():
                found.append(_seconds(rig, chunks, settings, workers))
                say(f"Bitcoin OTC on {workers}: {found[-1]:.2f} s")
        yield Figure(f"{name}: one worker", seconds[1], "s", at_most=10)
        yield Figure(f"{name}: two workers", seconds[2], "s", at_most=10)
        yield Figure(f"{name}: two / one", ratios(seconds[2], seconds[1]), "times", at_most=1.3)


def missing(rig: Rig) -> str:
    return f"no file at {rig.otc}; give SNAP's soc-sign-bitcoinotc.csv with --otc"


def _seconds(rig: Rig, chunks: list[SortedChunk], settings: dict[str, str], workers: int) -> float:
    with System(rig, rig.name("otc"), SETTINGS | settings) as system:
        system.start_idle(workers)
        last_tick = int(chunks[-1].time_us[-1]) // system.settings.tick_us
        started = asyncio.run(_publish(system.settings, chunks))
        system.until(lambda: system.shows(last_tick), "the last tick")
        seconds = time.monotonic() - started
        system.require_ratings(sum(int(sum(each.kind == EventKind.RATING)) for each in chunks))
    return seconds


async def _publish(settings: Settings, chunks: list[SortedChunk]) -> float:
    """Gives the time of the first send."""
    async with Cluster(settings) as cluster:
        clocks = await input_clocks(cluster, settings)
    async with ConfirmingProducer(settings) as producer:
        feeder, started = Feeder(producer, settings, clocks), time.monotonic()
        for chunk in chunks:
            await feeder.send(chunk)
        await feeder.close_last_tick()
        await producer.confirm()
    return started
