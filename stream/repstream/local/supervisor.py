"""Starts programs in stages, restarts those that exit, and stops them in reverse order."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn, Self

from repstream.errors import UsageError
from repstream.local.commands import Command
from repstream.local.process import describe_exit
from repstream.local.program import STOP_PATIENCE_S, Program, read_from

_FIRST_DELAY_S = 0.5
_LONGEST_DELAY_S = 30.0
_STEADY_AFTER_S = 60.0  # a run this long ends a series of failures
_TRIES_TO_START = 3
_REMINDER_S = 30.0
_SLOW_STOP_S = 4.0


@dataclass
class _Watched:
    program: Program
    launched_at: float
    restart_at: float | None = None
    delay_s: float = _FIRST_DELAY_S
    exits: int = 0
    has_worked: bool = False
    echoed_to: int = 0


class Supervisor:
    """Keeps the programs of `up` running. Leaving it stops them all."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._stages: list[list[_Watched]] = []

    def start(self, programs: Sequence[Program]) -> None:
        """Start these side by side, and return once all of them answer."""
        stage = [_Watched(program, time.monotonic()) for program in programs]
        self._stages.append(stage)
        for watched in stage:
            watched.program.launch()
        remind_at = time.monotonic() + _REMINDER_S
        while waiting := [watched.program for watched in stage if not watched.has_worked]:
            if time.monotonic() > remind_at:
                self._note(f"still waiting for {waiting[0].name} (see {waiting[0].log})")
                remind_at += _REMINDER_S
            time.sleep(0.1)
            self.tend()

    def run_forever(self) -> NoReturn:
        said = None
        while True:
            time.sleep(0.2)
            if (full := self._stages[0][0].program.full_disk()) and not said:
                self._note(full)
            said = full
            self.tend()

    def tend(self) -> None:
        """Look at each program once. Raises RepstreamError when a restart would not help."""
        for stage in self._stages:
            for watched in stage:
                self._tend(watched)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Workers go before the servers that they need in order to stop cleanly.
        for stage in reversed(self._stages):
            self._stop([watched.program for watched in stage])

    def _stop(self, programs: Sequence[Program]) -> None:
        """All state survives a kill, so wait only while a clean stop is possible."""
        for program in programs:
            program.ask_to_stop()
        began, servers = time.monotonic(), [each.program for each in self._stages[0]]
        while time.monotonic() < began + _SLOW_STOP_S and any(each.running for each in programs):
            time.sleep(0.05)
        for program in programs:
            gone = (f"{s.name} is down" for s in servers if s not in programs and not s.running)
            obstacle = program.full_disk() or next(gone, None)
            if program.running:
                killing = f"killing {program.name}: {obstacle}"
                self._note(killing if obstacle else f"waiting for {program.name} to stop")
            program.wait_until_stopped(
                0 if obstacle else began + STOP_PATIENCE_S - time.monotonic()
            )

    def _tend(self, watched: _Watched) -> None:
        program = watched.program
        if watched.restart_at is not None:
            if time.monotonic() >= watched.restart_at:
                watched.restart_at, watched.launched_at = None, time.monotonic()
                program.launch()
        elif (status := program.exit_status()) is not None:
            program.kill()  # whatever it left in its process group
            self._plan_restart(watched, status)
        elif program.has_started():
            self._echo(watched)
            watched.has_worked = True

    def _plan_restart(self, watched: _Watched, status: int) -> None:
        program = watched.program
        if status == UsageError.exit_status and isinstance(program, Command):
            raise UsageError(f"{program.name}: {program.last_words().removeprefix('repstream: ')}")
        failure = program.failure(describe_exit(status))
        watched.exits += 1
        tries = _TRIES_TO_START if isinstance(program, Command) else 1
        if not watched.has_worked and watched.exits >= tries:
            raise failure
        if time.monotonic() - watched.launched_at > _STEADY_AFTER_S:
            watched.delay_s = _FIRST_DELAY_S
        self._note(f"{failure}; restarting it in {watched.delay_s:g} s")
        watched.echoed_to = read_from(program.log, 0)[1]
        watched.restart_at = time.monotonic() + watched.delay_s
        watched.delay_s = min(2 * watched.delay_s, _LONGEST_DELAY_S)

    def _echo(self, watched: _Watched) -> None:
        """Pass on what a command logs, from the time it first works."""
        if isinstance(watched.program, Command):
            lines, watched.echoed_to = read_from(watched.program.log, watched.echoed_to)
            for line in lines if watched.has_worked else ():
                self._note(line if line.startswith("{") else f"{watched.program.name}: {line}")
