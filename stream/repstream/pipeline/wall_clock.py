"""The one way in for real time: watermark records in the input partitions."""

from aiokafka import TopicPartition

from repstream.engine.clock import Clock
from repstream.pipeline.kafka import Outlet, partitions_of
from repstream.pipeline.lookout import clock_in
from repstream.pipeline.watermarks import watermark
from repstream.settings import Settings


class WallClock:
    """Only a clock's tick matters, so one watermark a tick and partition is enough."""

    def __init__(self, settings: Settings, outlet: Outlet) -> None:
        self._settings, self._outlet = settings, outlet
        self._written: dict[TopicPartition, int] = {}

    async def advance(self, clock: Clock, widths: dict[str, int], now_us: int) -> None:
        if self._settings.clock != "wall" or not clock.live:
            return
        tick_us, time_us = self._settings.tick_us, now_us - self._settings.grace_us
        for partition in partitions_of(widths):
            known_us = max(clock_in(clock, partition), self._written.get(partition, 0))
            if known_us // tick_us < time_us // tick_us:
                await self._outlet.send(partition.topic, partition.partition, [watermark(time_us)])
                self._written[partition] = time_us
