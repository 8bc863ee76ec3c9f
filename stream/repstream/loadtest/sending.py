"""The sending processes: what each is given, how it keeps to time, and what it reports."""

import asyncio
import gc
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import numpy as np
import uvloop
from aiokafka import TopicPartition
from numpy.typing import NDArray

from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.wire.watermarks import watermark

Seconds = NDArray[np.float64]  # since the start of the run
# What falls due within this time leaves together. The wait counts toward the measured delay.
_SLICE_S = 0.02
_POLL_S = 0.02


class Share(NamedTuple):
    """One partition's events in a piece."""

    places: NDArray[np.int64]
    values: list[bytes]


class Piece(NamedTuple):
    """A stretch of the log. Every process has all of its places, and only its own shares."""

    due_s: Seconds
    watermark_us: NDArray[np.int64]  # what may be promised once each place has been sent
    shares: dict[TopicPartition, Share]


class Assignment(NamedTuple):
    """One process's work."""

    pieces: Path
    clocks: dict[TopicPartition, int]  # its partitions, with their clocks so far
    flat_out: bool


class Delivery(NamedTuple):
    """Events that the broker has confirmed, at consecutive offsets."""

    partition: TopicPartition
    offset: int
    planned_s: Seconds
    confirmed_s: float


# The file lives for one run, in a folder that only this user can open.
def write_piece(file: IO[bytes], piece: Piece) -> None:
    pickle.dump(piece, file, pickle.HIGHEST_PROTOCOL)


def read_pieces(path: Path) -> Iterator[Piece]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)


class Sender:
    """Keeps to the plan, whatever the workers do."""

    def __init__(self, producer: ConfirmingProducer, assignment: Assignment, tick_us: int) -> None:
        self._producer, self._tick_us = producer, tick_us
        self._pieces, clocks, self._flat_out = assignment
        self._ticks = {each: clock_us // tick_us for each, clock_us in clocks.items()}
        self._started = 0.0
        self._sliced_s = -_SLICE_S
        self.sent = 0
        self.deliveries: list[Delivery] = []

    async def run(self, started: float, report: Callable[[int], None]) -> None:
        """`started` is on the monotonic clock, which all processes share."""
        self._started = started
        for piece in read_pieces(self._pieces):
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


def _serve(parent: Connection, settings: Settings, assignment: Assignment, sent: Any) -> None:
    """Says None when ready, hears the start time, and answers with deliveries or an error."""

    async def work() -> list[Delivery]:
        async with ConfirmingProducer(settings) as producer:
            sender = Sender(producer, assignment, settings.tick_us)
            parent.send(None)
            started = await asyncio.to_thread(parent.recv)
            await sender.run(started, partial(setattr, sent, "value"))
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


class Senders:
    def __init__(self, settings: Settings, assignments: Sequence[Assignment]) -> None:
        self._settings, self._assignments = settings, assignments
        self._processes: list[Any] = []
        self._pipes: list[Connection] = []
        self._counts: list[Any] = []

    def __enter__(self) -> Self:
        context = multiprocessing.get_context("spawn")  # a fork would share the open sockets
        for each in self._assignments:
            ours, theirs = context.Pipe()
            count = context.RawValue("q", 0)
            arguments = theirs, self._settings, each, count
            process = context.Process(target=_serve, args=arguments, daemon=True)
            process.start()
            theirs.close()
            self._processes.append(process)
            self._pipes.append(ours)
            self._counts.append(count)
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
            process.join()

    @property
    def sent(self) -> int:
        return sum(count.value for count in self._counts)

    async def start(self) -> float:
        """Once all are connected. Gives the start of the run, on the monotonic clock."""
        await self._answers()
        started = time.monotonic()
        for pipe in self._pipes:
            pipe.send(started)
        return started

    async def deliveries(self) -> list[Delivery]:
        """Returns when all have finished. Raises RepstreamError as soon as one fails."""
        return [each for answer in await self._answers() for each in answer]

    async def _answers(self) -> list[Any]:
        answers, waiting = [], list(self._pipes)
        while waiting:
            await asyncio.sleep(_POLL_S)
            for pipe in [each for each in waiting if each.poll()]:
                waiting.remove(pipe)
                answers.append(await asyncio.to_thread(_answer, pipe))
        return answers


def _answer(pipe: Connection) -> Any:
    try:
        answer = pipe.recv()
    except (EOFError, OSError):
        raise RepstreamError("a sending process ended before its work was done") from None
    if isinstance(answer, RepstreamError):
        raise answer
    return answer
