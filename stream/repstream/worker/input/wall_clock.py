"""The one way in for real time: watermark records in the input partitions."""

from aiokafka import TopicPartition

from repstream.engine.routing.clock import Clock
from repstream.settings import Settings
from repstream.transport.kafka.connections import partitions_of
from repstream.transport.kafka.producer import ConfirmingProducer
from repstream.transport.kafka.watermarks import watermark
from repstream.worker.input.lag import clock_in


class WallClock:
    """Only a clock's tick matters, so one watermark a tick and partition is enough."""

    def __init__(self, settings: Settings, producer: ConfirmingProducer) -> None:
        self._settings, self._producer = settings, producer
        self._written: dict[TopicPartition, int] = {}

    async def advance(self, clock: Clock, widths: dict[str, int], now_us: int) -> None:
        if self._settings.clock != "wall" or not clock.live:
            return
        tick_us, time_us = self._settings.tick_us, now_us - self._settings.grace_us
        for partition in partitions_of(widths):
            known_us = max(clock_in(clock, partition), self._written.get(partition, 0))
            if known_us // tick_us < time_us // tick_us:
                await self._producer.send(
                    partition.topic, partition.partition, [watermark(time_us)]
                )
                self._written[partition] = time_us
