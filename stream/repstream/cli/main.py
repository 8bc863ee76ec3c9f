"""Picks the command, and turns its errors into one line and an exit status."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from repstream.cli.shared.progress import note
from repstream.config import suggestion
from repstream.errors import RepstreamError, UsageError, terminal_safe
from repstream.events.types import ACTIONS

# A command's module is imported only when it runs, so that `get` does not wait for Numba.
_GROUPS = {
    "With a file, and no server": {
        "replay": ("offline.replay", "score files in one process"),
        "inspect": ("offline.inspect", "show how a file will be read"),
        "evaluate": ("offline.evaluate", "compare the methods on attacks and on your own data"),
    },
    "To plug a marketplace in": {
        "up": ("operating.up", "run local Kafka, Redis, workers and the console"),
        "publish": ("operating.publish", "send files to the topics in time order"),
        "bridge": ("operating.bridge", "turn a marketplace's own topics into events"),
        "rejected": ("operating.rejected", "show the newest rejected events, and why"),
    },
    "To read scores": {
        "get": ("scores.get", "read sellers' scores from Redis"),
        "export": ("scores.export", "print every seller from Redis"),
        "explain": ("scores.explain", "show which ratings make up a score"),
        "pseudonym": ("scores.pseudonym", "show a score under a new name for each transaction"),
    },
    "For moderators": {
        "console": ("operating.console", "serve the moderators' page and the HTTP API"),
        "alerts": ("scores.alerts", "list warnings and rings, with the raters involved"),
        "automod": ("operating.automod", "hold the ratings with strong evidence against them"),
        **{
            each.command: ("scores.moderate", each.summary)
            for each in ACTIONS.values()
            if each.command
        },
        "audit": ("scores.audit", "show who moderated what, and why"),
        "user-data": ("operating.user_data", "save all that is held about one user"),
    },
    "For operators": {
        "doctor": ("operating.doctor", "check Kafka, Redis and the settings before a first worker"),
        "topics": ("operating.topics", "list the Kafka topics to create beforehand"),
        "worker": ("operating.worker", "run one worker"),
        "status": ("operating.status", "show problems, workers, lag and the last closed tick"),
        "rebuild": ("operating.rebuild", "recompute from the log under new settings"),
        "dump": ("operating.dump", "save the events and decisions, as a backup or a test's log"),
    },
    "For load testers": {
        "simulate": ("offline.simulate", "write a seeded marketplace, with attacks on request"),
        "load": ("operating.load", "replay a log into a running system and measure it"),
        "purge": ("operating.purge", "delete a test system's topics and keys"),
    },
    "For readers of the papers": {
        "methods": ("offline.methods", "list the scoring methods, their settings and sources"),
        "calculate": ("offline.calculate", "work out what fakes can do, and whether they pay"),
        "experiments": ("offline.experiments", "rerun the papers' experiments"),
    },
}
COMMANDS = {name: entry for group in _GROUPS.values() for name, entry in group.items()}
_COMPILING = "compiling, which can take a minute; later runs start at once"
# A host's own programs may need these. Faust, mode, prometheus_client and uvicorn would obey them.
_NOT_FOR_US = (
    *("FAUST_", "F_", "DJANGO_SETTINGS_MODULE", "NO_CYTHON"),
    *("PROMETHEUS_MULTIPROC_DIR", "WEB_CONCURRENCY"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def run() -> int:
    """Run `main` in a process of its own."""
    for name in [each for each in os.environ if each.upper().startswith(_NOT_FOR_US)]:
        del os.environ[name]
    # Each of these lines saves a tenth of a short command's time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin
    gc.set_threshold(500_000)  # importing Numba makes nearly that many objects, and no garbage
    status = main()
    gc.freeze()  # or Python collects once more as it exits
    return status


def main(argv: Sequence[str] | None = None) -> int:
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except RepstreamError as error:
        print(f"repstream: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has what it wanted. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        note(terminal_safe(f"repstream: {place}{error.strerror or error}"))
        return 1
    return status


def _dispatch(words: list[str]) -> int:
    if not words:
        print(_overview(), file=sys.stderr)
        return UsageError.exit_status
    name, *rest = words
    if name in ("-h", "--help", "help", "--version"):
        from importlib.metadata import version

        print(f"repstream {version('repstream')}" if name == "--version" else _overview())
        return 0
    if name not in COMMANDS:
        raise UsageError(f"unknown command {name!r}{suggestion(name, COMMANDS)}")
    module_name, summary = COMMANDS[name]
    command = importlib.import_module(f"repstream.cli.{module_name}")
    parser = _Parser(prog=f"repstream {name}", description=summary, allow_abbrev=False)
    parser.set_defaults(command=name)
    command.configure(parser)
    if sys.stderr.isatty() and (compiled := sys.modules.get("repstream.native.compiled")):
        compiled.before_compiling.append(lambda: note(_COMPILING))
    return int(
        command.run(
            parser.parse_intermixed_args(rest) if _flat(parser) else parser.parse_args(rest)
        )
    )


def _flat(parser: argparse.ArgumentParser) -> bool:
    """Flags may stand between file names, which argparse allows only without subcommands."""
    return parser._subparsers is None


def _overview() -> str:
    lines = ["usage: repstream COMMAND [--help]"]
    for readers, group in _GROUPS.items():
        lines += ["", f"{readers}:"]
        lines += [f"  {name:<12} {summary}" for name, (_, summary) in group.items()]
    return "\n".join(lines)
