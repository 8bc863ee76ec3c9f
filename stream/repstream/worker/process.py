"""A worker's life as a process: warming up, signals, the watchdog and an exit with no hang."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import NoReturn

import uvloop

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport import logs
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.kafka.wire.record_batches import warm_up_reader
from repstream.transport.redis import checks, connections
from repstream.warm_up import warm_up
from repstream.worker import health, heap, predecessors
from repstream.worker.agents import Worker
from repstream.worker.state import startup

_STOP_PATIENCE_S = 8.0
_OBJECTS_BETWEEN_COLLECTIONS = 20_000

_log = logging.getLogger(__name__)


def run_to_exit(settings: Settings, main: Callable[[], Awaitable[None]]) -> NoReturn:
    """Ends the process itself: Faust's threads would keep it alive after a failure."""
    if not settings.secret:
        raise UsageError(
            "REPSTREAM_SECRET is not set; it keys the public scores' draws, and every worker "
            "needs the same one (make one with `openssl rand -hex 32`)"
        )
    logs.configure(settings)
    heap.keep_freed_memory()

    async def guarded() -> NoReturn:
        try:
            await main()
        except RepstreamError as error:
            _exit(settings, error.exit_status, str(error))
        except Exception:
            _log.exception("a fault in repstream itself")
            _exit(settings, 1, "stopped by an internal fault; nothing is lost, so start it again")
        _exit(settings, 0)

    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        runner.run(guarded())


async def work(
    settings: Settings, over_stored: Callable[[dict[str, str]], Settings], *, adopt: bool
) -> None:
    """Run a worker until a signal comes. After a rebuild the process starts itself anew.

    `over_stored` gives the settings again, with these values for those that nobody named.
    """
    _exit_on_signals(settings)
    async with Cluster(settings) as cluster:
        await check_redis(settings)
        generation = await startup.find_generation(cluster)
        settings = _take_stored(settings, over_stored(generation.scoring), generation, adopt)
        generation = await startup.resume(cluster, generation)
        async with running(settings, generation, cluster) as worker:
            stopping = asyncio.Event()
            for number in (signal.SIGTERM, signal.SIGINT):
                asyncio.get_running_loop().add_signal_handler(number, stopping.set)
            await until(worker, lambda: stopping.is_set() or _is_replaced(worker, generation))
        if not stopping.is_set():
            _log.info("the state was rebuilt; switching to it")
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:], *["--adopt"][adopt:]])
        _log.info("stopped")
        _exit(settings, 0)


@contextlib.asynccontextmanager
async def running(
    settings: Settings,
    generation: Generation,
    cluster: Cluster,
    *,
    publishing: bool = True,
    least_members: int = 1,
) -> AsyncIterator[Worker]:
    for warning in settings.warnings:
        _log.warning("%s", warning)
    watch = health.Health(settings.stall_timeout_us / SECOND)
    if settings.metrics_address:
        health.serve(settings.metrics_address, watch)
    warm_up(settings)  # compiling in the middle of a session would look like a freeze
    warm_up_reader()
    watch.review({})
    watch.has_kernels = True
    threading.Thread(target=_watchdog, args=(settings, watch), daemon=True).start()
    # The consumer's thread needs the interpreter only briefly, but should not wait long for it.
    sys.setswitchinterval(0.001)
    producer = await ConfirmingProducer(
        settings, patience_s=None
    ).__aenter__()  # the watchdog sets the limit
    servers = cluster, producer, connections.connect_writer(settings)
    worker = Worker(settings, generation, watch, servers, least_members)
    worker.publishing = publishing
    await predecessors.remove_dead(cluster, generation.group)
    await worker.start()
    logs.hear_libraries()
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield worker
    finally:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(worker.stop(), _STOP_PATIENCE_S)


async def until(worker: Worker, done: Callable[[], bool]) -> None:
    """Raises the worker's failure, if that comes first."""
    while not done():
        if worker.failure.done():
            worker.failure.result()
        await asyncio.sleep(0.05)


async def check_redis(settings: Settings) -> None:
    """At the start a Redis that does not answer is most likely a wrong address."""
    async with connections.connect_async(settings) as client:
        for fault in await checks.faults(client, settings):
            if fault.fatal:
                raise UsageError(f"{fault.cause}; {fault.cure}")
            _log.warning("%s; %s", fault.cause, fault.cure)


def _take_stored(
    given: Settings, filled: Settings, generation: Generation, adopt: bool
) -> Settings:
    """`filled` is `given` with the stored values for the settings that nobody named."""
    settings = generation.adopt(filled) if adopt else filled
    generation.check(settings)
    named = generation.differences(filled)
    for name, (stored, _) in generation.differences(given).items():
        if name in named:
            _log.warning("scoring with the stored %s=%s; change the configuration", name, stored)
        else:
            _log.info("scoring with the stored %s=%s", name, stored)
    return settings


def _is_replaced(worker: Worker, generation: Generation) -> bool:
    return (
        worker.lag_monitor.newest is not None
        and worker.lag_monitor.newest.number > generation.number
    )


def _exit_on_signals(settings: Settings) -> None:
    """Until the worker runs there is nothing to hand over."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: _exit(settings, 0))


def _watchdog(settings: Settings, watch: health.Health) -> None:
    while True:
        before = time.monotonic()
        time.sleep(0.5)
        if (overslept_s := time.monotonic() - before - 0.5) > 2:
            watch.excuse(overslept_s)
        seconds, reason = watch.worst()
        if seconds > watch.limit_s:
            _exit(settings, 1, f"no progress for {seconds:.0f} s (stall_timeout): {reason}")


def _exit(settings: Settings, status: int, reason: str = "") -> NoReturn:
    with contextlib.suppress(OSError):
        if reason and settings.log_format == "json":
            _log.error("%s", reason)
        elif reason:
            print(f"repstream: {reason}", file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)
