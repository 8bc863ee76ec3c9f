"""Runs every kernel in every way that it is called, and saves them all in the folder given.

Numba compiles for the types that a call brings, so the surest list of those is a real run. Presets,
methods and switches come from their own tables: a new one needs no change here.
"""

import io
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import orjson

from repstream.cli.main import main
from repstream.config import all_settings, make_settings
from repstream.native.kernel_cache import save_used
from repstream.scores.registry import BUILT_IN, methods, viewer_methods
from repstream.scores.sporas import damping
from repstream.settings.presets import PRESETS
from repstream.transport.kafka.wire.record_batches import warm_up_reader
from repstream.warm_up import warm_up

Choice = dict[str, str]


def run_everything() -> None:
    warm_up_reader()
    damping(0.0, 1.0)  # only an experiment calls it
    for choice in (*_bundles(), *_variations()):
        warm_up(make_settings(**choice))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for choice in _bundles():
            _run_commands([f"--set={name}={text}" for name, text in choice.items()])
        _run("evaluate", "--quick", "--seeds=1", "--method=mean", "--attack=burst")


def _bundles() -> list[Choice]:
    return [{}, {"scores": ",".join(methods())}, *({"preset": name} for name in PRESETS)]


def _variations() -> Iterator[Choice]:
    yield from ({"hidden": name} for name in BUILT_IN)
    yield {"preset": "open", "items": "true", "history": "730d", "scores": "net"}
    for name, setting in all_settings().items():
        if setting.scoring and isinstance(setting.default, bool):
            yield {name: str(not setting.default)}


def _run_commands(flags: list[str]) -> None:
    market = "--sellers=4", "--buyers=60", "--ratings=200", "--days=40", "--targets=1"
    _run("simulate", *market, "--attack=burst", "--out=log.jsonl", *flags)
    events = list(map(orjson.loads, Path("log.jsonl").read_bytes().splitlines()))
    rating = next(event for event in events if event["type"] == "rating")
    retraction = {"type": "retraction", "id": "1", "rating": rating["id"], "time": rating["time"]}
    ban = {"type": "ban", "id": "2", "user": rating["rater"], "time": rating["time"]}
    Path("actions.jsonl").write_bytes(b"\n".join(map(orjson.dumps, [retraction, ban])))
    files = "log.jsonl", "actions.jsonl"
    viewer = f"--viewer={events[-1].get('rater', rating['rater'])}"
    _run("replay", *files, "--automod", "--report=report.html", *flags)
    _run("replay", *files, viewer, f"--method={','.join(viewer_methods())}", *flags)
    _run("explain", rating["ratee"], *files, f"--without={rating['rater']}", *flags)
    _run("alerts", *files, *flags)


def _run(*words: str) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        status = main(words)
    if status:
        sys.exit(f"repstream {' '.join(words)} failed:\n{said.getvalue()}")


if __name__ == "__main__":
    run_everything()
    save_used(Path(sys.argv[1]))
