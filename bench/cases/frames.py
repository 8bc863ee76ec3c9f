"""`repstream.score` on a data frame, against `replay` on the same events as JSON Lines."""

import resource
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import orjson

from bench.figures import BenchError, Figure, ratios
from bench.rig import Rig, output_of, repstream, say
from bench.workload import Block
from repstream.config import make_settings
from repstream.files import read_records

# The call alone is timed, but in a new process, so that it loads the engine as `replay` must.
_CALL = """
import sys, time, orjson, pyarrow.parquet, repstream, {library}
frame = {load}(sys.argv[1])
wall, cpu = time.monotonic(), time.process_time()
result = repstream.score(frame, config="/dev/null")
spent = time.monotonic() - wall, time.process_time() - cpu
wall = time.monotonic()
result.ratings
later, scores = time.monotonic() - wall, result.sellers["hidden.score"].to_numpy().tolist()
print(orjson.dumps([*spent, later, scores]).decode())
"""
_LOADERS = {
    "pandas": "pandas.read_parquet",
    "polars": "polars.read_parquet",
    "pyarrow": "pyarrow.parquet.read_table",
}


def run(rig: Rig) -> Iterator[Figure]:
    table, log = _files(rig)
    seconds: defaultdict[str, list[Sequence[float]]] = defaultdict(list)
    for _ in range(rig.repeat):
        wall, cpu = time.monotonic(), _children_cpu_s()
        printed = output_of(repstream("replay", log, "--format=jsonl"), rig.changes)
        seconds["replay"].append((time.monotonic() - wall, _children_cpu_s() - cpu))
        expected = [orjson.loads(line)["hidden"]["score"] for line in printed.splitlines()]
        for library, load in _LOADERS.items():
            command = [sys.executable, "-c", _CALL.format(library=library, load=load), str(table)]
            *spent, scores = orjson.loads(output_of(command, rig.changes))
            if scores != expected:
                raise BenchError(f"score of a {library} table differs from replay")
            say(f"{library}: {spent[0]:.2f} s; replay: {seconds['replay'][-1][0]:.2f} s")
            seconds[library].append(spent)
    wall_s, cpu_s = zip(*seconds.pop("replay"), strict=True)
    yield Figure("replay of the table's events", wall_s, "s")
    for library, runs in seconds.items():
        ours, our_cpu, ratings_s = zip(*runs, strict=True)
        yield Figure(f"score / replay, {library}", ratios(ours, wall_s), "times", at_most=1.5)
        yield Figure(f"score / replay, {library}, CPU", ratios(our_cpu, cpu_s), "times")
        yield Figure(f"then its table of ratings, {library}", ratings_s, "s")


def _files(rig: Rig) -> tuple[Path, Path]:
    """The standard workload as a table, and the events that its rows stand for."""
    import pyarrow
    import pyarrow.parquet

    rows = Block(*map(np.concatenate, zip(*rig.standard().blocks(), strict=True)))
    columns = {
        "buyer": np.char.add("b", rows.rater.astype(str)),
        "seller": np.char.add("s", rows.seller.astype(str)),
        "rating": rows.value,
        "time": rows.time_s.astype("datetime64[s]"),
    }
    table, log = rig.folder / "table.parquet", rig.folder / "table.jsonl"
    pyarrow.parquet.write_table(pyarrow.table(columns), table)
    with log.open("wb") as file:
        for records in read_records([table], make_settings(**rig.changes)):
            file.write(b"\n".join([*records.values, b""]))
    return table, log


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
