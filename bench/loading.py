"""`repstream load` at a steady rate, beside whatever else a case watches."""

from pathlib import Path
from typing import Any, Self

import orjson

from bench.figures import BenchError
from bench.rig import Rig, environment, repstream
from bench.system import System
from repstream.local.process import Tethered


class Load:
    def __init__(self, rig: Rig, system: System, events: Path, rate: int) -> None:
        self._system, self._log = system, rig.folder / f"{rig.name('load')}.log"
        command = repstream("load", events, f"--rate={rate}", "--format=jsonl")
        with self._log.open("wb") as output:
            self._process = Tethered(
                command, output=output, environment=environment(system.variables)
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.finish(0)

    def has_ended(self) -> bool:
        """Raises BenchError if it has failed."""
        if status := self._process.poll():
            raise BenchError(f"load exited with {status}:\n{self._log.read_text()[-3000:]}")
        return status is not None

    def figures(self) -> dict[str, Any]:
        self._system.until(self.has_ended, "the end of the load")
        lines = self._log.read_bytes().splitlines()
        return next(orjson.loads(line) for line in lines if line.startswith(b"{"))
