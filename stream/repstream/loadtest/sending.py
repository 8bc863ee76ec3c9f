"""The sending processes: what each is given, how it keeps to time, and what it reports."""

import asyncio
import contextlib
import gc
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, count, repeat
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import numpy as np
import orjson
import uvloop
from aiokafka import TopicPartition
from numpy.typing import NDArray

from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.times import LAST_TIME_US, SECOND, format_time, parse_time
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
    time_us: NDArray[np.int64]  # negative for an event that the decoder rejects
    watermark_us: NDArray[np.int64]  # what may be promised once each place has been sent
    shares: dict[TopicPartition, Share]


class Laps(NamedTuple):
    """How the log is sent again and again. Each lap has ids of its own, and later times."""

    until_s: float
    lap_s: float
    shift_us: int
    last_us: int | None  # later times gather just after this, or at the present


class Assignment(NamedTuple):
    """One process's work."""

    pieces: Path
    clocks: dict[TopicPartition, int]  # its partitions, with their clocks so far
    flat_out: bool
    laps: Laps | None = None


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


class Outcome(NamedTuple):
    """What senders have done."""

    deliveries: list[Delivery]
    latest_us: int  # the time of the last event


class Sender:
    """Keeps to the plan, whatever the workers do."""

    def __init__(
        self, producer: ConfirmingProducer, assignment: Assignment, settings: Settings
    ) -> None:
        self._producer, self._settings = producer, settings
        self._pieces, clocks, self._flat_out, self._laps = assignment
        self._ticks = {each: clock_us // settings.tick_us for each, clock_us in clocks.items()}
        self._started = 0.0
        self._sliced_s = -_SLICE_S
        self._places = 0  # passed in later laps; the same in every process
        self.sent = 0
        self.latest_us = -1
        self.deliveries: list[Delivery] = []

    async def run(self, started: float, report: Callable[[int], None]) -> None:
        """`started` is on the monotonic clock, which all processes share."""
        self._started = started
        for lap, piece in self._planned():
            done = 0
            while done < len(piece.due_s):
                end = await self._wait_for_slice(piece.due_s, done)
                await self._send(piece, done, end, lap)
                done = end
                report(self.sent)
        await self._producer.confirm()

    def _planned(self) -> Iterator[tuple[int, Piece]]:
        laps = self._laps
        for lap in count() if laps else [0]:
            for piece in read_pieces(self._pieces):
                if laps:
                    due_s = piece.due_s + lap * laps.lap_s
                    if (self._now_s() if self._flat_out else due_s[0]) >= laps.until_s:
                        return
                    piece = piece._replace(due_s=due_s[due_s < laps.until_s])
                yield lap, piece

    async def _wait_for_slice(self, due_s: Seconds, done: int) -> int:
        if self._flat_out:
            return len(due_s)
        wake_s = max(due_s[done], self._sliced_s + _SLICE_S if done else 0.0)
        while (wait_s := wake_s - self._now_s()) > 0:
            await asyncio.sleep(max(wait_s, 0.001))
        self._sliced_s = self._now_s()
        return int(due_s.searchsorted(self._sliced_s, "right"))

    async def _send(self, piece: Piece, start: int, end: int, lap: int) -> None:
        times_us, watermark_us = piece.time_us[start:end], int(piece.watermark_us[end - 1])
        if lap and self._laps:
            now_us, shift_us = time.time_ns() // 1000, lap * self._laps.shift_us
            last_us = self._laps.last_us + self._places if self._laps.last_us else now_us
            self._places += end - start
            shift_us = min(shift_us, last_us)  # or many laps could overflow
            # A microsecond apart, since a revision or an undoing needs a later time.
            limits_us = last_us + np.arange(end - start)
            times_us = np.where(times_us < 0, -1, np.minimum(times_us + shift_us, limits_us))
            watermark_us = min(int(times_us[-1]), now_us - self._settings.grace_us)
        self.latest_us = max(self.latest_us, int(times_us.max()))
        tick, now_s = watermark_us // self._settings.tick_us, self._now_s()
        for partition, share in piece.shares.items():
            first, last = share.places.searchsorted((start, end))
            values, places = share.values[first:last], share.places[first:last]
            if lap:
                values = list(map(_anew, values, times_us[places - start].tolist(), repeat(lap)))
            planned_s = (
                np.broadcast_to(now_s, len(values)) if self._flat_out else piece.due_s[places]
            )
            self.sent += len(values)
            if tick > self._ticks[partition]:
                self._ticks[partition] = tick
                values.append(watermark(watermark_us))
            if not values:
                continue
            receipts = await self._producer.send(partition.topic, partition.partition, values)
            for answer, size in receipts:
                answer.add_done_callback(partial(self._note, partition, planned_s[:size]))
                planned_s = planned_s[size:]

    def _note(
        self, partition: TopicPartition, planned_s: Seconds, answer: "asyncio.Future[Any]"
    ) -> None:
        if len(planned_s) and not answer.cancelled() and answer.exception() is None:
            offset = answer.result().offset
            self.deliveries.append(Delivery(partition, offset, planned_s, self._now_s()))

    def _now_s(self) -> float:
        return time.monotonic() - self._started


def _anew(value: bytes, time_us: int, lap: int) -> bytes:
    """An event of the log as a later lap sends it. Its users stay the same."""
    if time_us < 0:
        return value
    event = orjson.loads(value)
    for name in ("id", "transaction", "rating"):
        if event.get(name) not in (None, ""):
            event[name] = f"{event[name]}~{lap}"
    if event["type"] == "hold":
        lasts_us = parse_time(event["until"]) - parse_time(event["time"])
        event["until"] = format_time(min(time_us + lasts_us, LAST_TIME_US))
    event["time"] = time_us / SECOND
    return orjson.dumps(event)


def _serve(parent: Connection, settings: Settings, assignment: Assignment, sent: Any) -> None:
    """Says None when ready, hears the start time, and answers with its outcome or an error.

    Any further word from the parent stops it early.
    """

    async def work() -> Outcome:
        async with ConfirmingProducer(settings) as producer:
            sender = Sender(producer, assignment, settings)
            parent.send(None)
            started = await asyncio.to_thread(parent.recv)
            sending = asyncio.create_task(sender.run(started, partial(setattr, sent, "value")))
            while not (sending.done() or parent.poll()):
                await asyncio.wait([sending], timeout=_POLL_S)
            if not sending.cancel():
                sending.result()
        return Outcome(sender.deliveries, sender.latest_us)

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
        # They inherit this, so that Ctrl-C reaches only us, even while they start.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for each in self._assignments:
                ours, theirs = context.Pipe()
                sent = context.RawValue("q", 0)
                arguments = theirs, self._settings, each, sent
                process = context.Process(target=_serve, args=arguments, daemon=True)
                process.start()
                theirs.close()
                self._processes.append(process)
                self._pipes.append(ours)
                self._counts.append(sent)
        finally:
            signal.signal(signal.SIGINT, handler)
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
            process.join()

    @property
    def sent(self) -> int:
        return sum(each.value for each in self._counts)

    async def start(self) -> float:
        """Once all are connected. Gives the start of the run, on the monotonic clock."""
        await self._answers()
        started = time.monotonic()
        for pipe in self._pipes:
            pipe.send(started)
        return started

    def stop(self) -> None:
        """Ask them to send no more."""
        for pipe in self._pipes:
            with contextlib.suppress(OSError):  # it has finished
                pipe.send(None)

    async def outcome(self) -> Outcome:
        """Returns when all have finished. Raises RepstreamError as soon as one fails."""
        deliveries, latest_us = zip(*await self._answers(), strict=True)
        return Outcome(list(chain.from_iterable(deliveries)), max(latest_us))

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
