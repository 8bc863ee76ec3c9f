"""A sending process. It keeps to the plan, whatever the workers do."""

import asyncio
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import uvloop
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.loadtest.pieces import Delivery, Piece, Seconds, read_pieces
from repstream.settings import Settings
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.wire.watermarks import watermark

# What falls due within this time leaves together. The wait counts toward the measured delay.
_SLICE_S = 0.02


class Sender:
    def __init__(
        self,
        producer: ConfirmingProducer,
        clocks: dict[TopicPartition, int],
        tick_us: int,
        flat_out: bool,
    ) -> None:
        self._producer, self._tick_us, self._flat_out = producer, tick_us, flat_out
        self._ticks = {each: clock_us // tick_us for each, clock_us in clocks.items()}
        self._started = 0.0
        self._sliced_s = -_SLICE_S
        self.sent = 0
        self.deliveries: list[Delivery] = []

    async def run(self, pieces: Path, started: float, report: Callable[[int], None]) -> None:
        """`started` is on the monotonic clock, which all processes share."""
        self._started = started
        for piece in read_pieces(pieces):
            done = 0
            while done < len(piece.due_s):
                end = await self._wait_for_slice(piece.due_s, done)
                await self._send(piece, done, end)
                done = end
                report(self.sent)
        await self._producer.confirm()

    async def _wait_for_slice(self, due_s: Seconds, done: int) -> int:
        if self._flat_out:
            return len(due_s)
        wake_s = max(due_s[done], self._sliced_s + _SLICE_S if done else 0.0)
        while (wait_s := wake_s - self._now_s()) > 0:
            await asyncio.sleep(max(wait_s, 0.001))
        self._sliced_s = self._now_s()
        return int(due_s.searchsorted(self._sliced_s, "right"))

    async def _send(self, piece: Piece, start: int, end: int) -> None:
        watermark_us, now_s = int(piece.watermark_us[end - 1]), self._now_s()
        tick = watermark_us // self._tick_us
        for partition, share in piece.shares.items():
            first, last = share.places.searchsorted((start, end))
            values = share.values[first:last]
            planned_s = piece.due_s[share.places[first:last]]
            if self._flat_out:
                planned_s = np.broadcast_to(now_s, len(values))
            self.sent += len(values)
            if tick > self._ticks[partition]:
                self._ticks[partition] = tick
                values.append(watermark(watermark_us))
            if not values:
                continue
            receipts = await self._producer.send(partition.topic, partition.partition, values)
            for answer, count in receipts:
                answer.add_done_callback(partial(self._note, partition, planned_s[:count]))
                planned_s = planned_s[count:]

    def _note(
        self, partition: TopicPartition, planned_s: Seconds, answer: "asyncio.Future[Any]"
    ) -> None:
        if len(planned_s) and not answer.cancelled() and answer.exception() is None:
            offset = answer.result().offset
            self.deliveries.append(Delivery(partition, offset, planned_s, self._now_s()))

    def _now_s(self) -> float:
        return time.monotonic() - self._started


def serve(
    parent: Connection,
    settings: Settings,
    pieces: Path,
    clocks: dict[TopicPartition, int],
    flat_out: bool,
    sent: Any,
) -> None:
    """Says None when ready, hears the start time, and answers with deliveries or an error."""

    async def work() -> list[Delivery]:
        async with ConfirmingProducer(settings) as producer:
            sender = Sender(producer, clocks, settings.tick_us, flat_out)
            parent.send(None)
            started = await asyncio.to_thread(parent.recv)
            await sender.run(pieces, started, partial(setattr, sent, "value"))
        return sender.deliveries

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends this process
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.freeze()
    try:
        parent.send(uvloop.run(work()))
    except RepstreamError as error:
        parent.send(error)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
