"""`repstream up`: local Kafka, Redis, workers and the console, until interrupted."""

import argparse
import asyncio
import contextlib
import signal
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from repstream.cli.shared import options
from repstream.cli.shared.progress import note
from repstream.errors import UsageError
from repstream.local import jars
from repstream.local.binaries import require_local
from repstream.local.folder import open_folder
from repstream.local.ports import HOST, free_port
from repstream.local.stack import DEMO_PREFIX, Ports, Stack
from repstream.local.supervisor import Supervisor
from repstream.settings import Settings
from repstream.settings.presets import PRESETS
from repstream.times import DAY

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def configure(parser: argparse.ArgumentParser) -> None:
    place = parser.add_mutually_exclusive_group()
    place.add_argument(
        "--demo",
        action="store_true",
        help="run a simulated marketplace under attack, in a folder that is deleted afterwards",
    )
    place.add_argument(
        "--dir",
        type=Path,
        default=Path(".repstream"),
        help="keeps the data, logs, secret and tokens (default .repstream)",
    )
    for name, default in (("kafka", 9092), ("redis", 6379), ("console", 8080)):
        parser.add_argument(
            f"--{name}-port",
            type=options.whole(0, 65535),
            default=default,
            metavar="PORT",
            help=f"default {default}; 0 takes any free port",
        )
    parser.add_argument(
        "--workers",
        type=options.whole(0, 64),
        default=1,
        metavar="N",
        help="default 1; 0 runs Kafka and Redis alone",
    )
    parser.add_argument("--no-console", action="store_true", help="leave the console out")
    parser.add_argument(
        "--automod", action="store_true", help="also hold the ratings with strong evidence"
    )
    options.add_clock(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    for_demo = PRESETS["open"] | {"items": "true"} if args.demo and not args.preset else None
    settings = options.settings_from(args, for_demo)
    require_local("jgo")
    with_console = args.workers > 0 and not args.no_console
    if args.automod and not args.workers:
        raise UsageError("--automod needs a worker")
    if args.demo:
        if not with_console:
            raise UsageError("--demo needs a worker and the console")
        settings = replace(settings, prefix=DEMO_PREFIX, clock="events", tick_us=DAY)
    ports = Ports(
        args.kafka_port or free_port(),
        args.redis_port or free_port(),
        (args.console_port or free_port()) if with_console else None,
    )
    _refuse_other_servers(options.setting_flags(args), ports)
    _interrupt_on_signals()
    with contextlib.suppress(KeyboardInterrupt), _place(args) as path, open_folder(path) as folder:
        ports.require_free()
        jars.lend_cache(folder.path / "cache")
        stack = Stack(folder, ports, settings)
        with Supervisor(_note) as supervisor:
            _start_servers(supervisor, stack)
            if not args.demo:
                stack.settings = _with_stored(args, stack.settings)
            for warning in stack.settings.warnings:
                _note(warning)
            _start_commands(supervisor, stack, ports, args)
            print(_ready_line(stack, ports, args.workers), flush=True)
            supervisor.run_forever()
    return 0


@contextlib.contextmanager
def _place(args: argparse.Namespace) -> Iterator[Path]:
    if not args.demo:
        yield args.dir
        return
    with tempfile.TemporaryDirectory(prefix=f"{DEMO_PREFIX}-") as path:
        yield Path(path)


def _start_servers(supervisor: Supervisor, stack: Stack) -> None:
    if jars.missing(jars.pinned_jars()):
        _note(f"fetching Kafka into {jars.cache_folder()} (43 MB, once)")
    supervisor.start([stack.redis, stack.kafka])


def _with_stored(args: argparse.Namespace, settings: Settings) -> Settings:
    """Settings that nobody named take their stored values. One that differs is refused."""
    from repstream.cli.shared.running import stored_generation  # slow to load

    if not args.workers or (generation := stored_generation(settings)) is None:
        return settings
    named = options.settings_from(args, generation.scoring)
    generation.check(replace(named, secret=settings.secret))
    return generation.adopt(settings)


def _start_commands(
    supervisor: Supervisor, stack: Stack, ports: Ports, args: argparse.Namespace
) -> None:
    workers = [stack.worker(number) for number in range(1, args.workers + 1)]
    if workers:
        supervisor.start(workers)
    else:
        # Imported here: it is slow to load, and workers create the topics themselves.
        from repstream.transport.kafka.topics.topics import ensure_inputs

        asyncio.run(ensure_inputs(stack.settings))
    askers = [stack.console(ports.console, demo=args.demo)] if ports.console else []
    holds = args.automod or args.demo
    supervisor.start(askers + ([stack.automod(args.workers)] if holds else []))


def _ready_line(stack: Stack, ports: Ports, workers: int) -> str:
    line = f"ready broker={stack.kafka.address} redis={stack.redis.url} workers={workers}"
    if stack.settings.prefix == DEMO_PREFIX:
        line += f" prefix={DEMO_PREFIX}"
    if ports.console:
        token = quote(stack.settings.write_token, safe="")
        line += f" console=http://{HOST}:{ports.console}/#token={token}"
    return line


def _refuse_other_servers(flags: dict[str, str], ports: Ports) -> None:
    """A flag that names another server is a misunderstanding. A file or variable is overridden."""
    for name, flag, port in (("broker", "kafka", ports.kafka), ("redis", "redis", ports.redis)):
        own = (f"{HOST}:{port}", f"localhost:{port}")
        if name in flags and flags[name].removeprefix("redis://").removesuffix("/0") not in own:
            raise UsageError(
                f"up runs its own {flag.title()}: choose its port with --{flag}-port, "
                "or run `repstream worker` against your servers"
            )


def _interrupt_on_signals() -> None:
    """The first signal stops everything in order. A second ends us, and the children with us."""
    heeded = [
        number
        for number in _STOP_SIGNALS
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    ]

    def interrupt(*_: object) -> None:
        for number in heeded:
            # A closing terminal sends SIGHUP twice, and that is no sign of impatience.
            signal.signal(number, signal.SIG_IGN if number == signal.SIGHUP else signal.SIG_DFL)
        raise KeyboardInterrupt

    for number in heeded:
        signal.signal(number, interrupt)


def _note(text: str) -> None:
    with contextlib.suppress(OSError):  # a reader that went away is no reason to stop the servers
        note(text)
