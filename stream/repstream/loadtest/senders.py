"""Starts the sending processes together, and gathers what they report."""

import asyncio
import multiprocessing
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any, Self

from repstream.errors import RepstreamError
from repstream.loadtest import sender
from repstream.loadtest.pieces import Delivery
from repstream.loadtest.plan import Assignment
from repstream.settings import Settings

_POLL_S = 0.02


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
            arguments = theirs, self._settings, each.pieces, each.clocks, each.flat_out, count
            process = context.Process(target=sender.serve, args=arguments, daemon=True)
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
