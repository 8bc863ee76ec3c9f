"""The console's pages over a million sellers and 100,000 entries of the audit."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

import httpx
import psutil

from bench.figures import Figure
from bench.rig import PATIENCE_S, Rig, environment, output_of, repstream, say
from bench.system import System
from bench.workload import DAY_S, START_S, Workload
from repstream.client import Client
from repstream.local.ports import HOST, free_port
from repstream.local.process import Tethered

_TOKEN, _NOW_S, _FLOOD = "bench", START_S + DAY_S + 60, 8
_REASON = (
    "Bought ratings from a farm, as ticket {} shows. The seller had been warned of this twice."
)
_SELLER = "sellers/busy"
_PAGES = {  # what each asks for: all of one list at once, and then the next list
    "overview": [["status", "cases?stale=true&count=20"]],
    "sellers": [["sellers?count=25"]],
    "sellers by score": [["sellers?count=25&sort=score&start=5000"]],
    "sellers by id": [["sellers?count=25&sort=seller"]],
    "search": [["sellers?count=25&search=4242", "raters?search=4242"]],
    "a seller of 10,000 ratings": [
        [f"{_SELLER}/summary", f"{_SELLER}/hidden", "next_close"],
        [f"{_SELLER}/{part}" for part in ("explanation", "shopfront", "review", "timeline")],
    ],
    "a rater": [["raters/b0000042"]],
    "finding a review": [["ratings?search=t00004242", "rejected?search=t00004242&count=50"]],
    "rejected": [["status", "rejected"]],
    "audit": [["audit?count=25"]],
    "search of the audit": [["audit?count=25&search=fake-777"]],
}


def run(rig: Rig) -> Iterator[Figure]:
    sellers, entries = rig.scaled(1_000_000), rig.scaled(100_000)
    workload, port = Workload(sellers, sellers, days=1, skewed=False), free_port()
    chosen = workload.settings | {"preset": "open", "write_token": _TOKEN}
    with System(rig, rig.fill(workload), chosen) as system:
        system.work_off(workload)
        _publish(system, _trouble(sellers, entries))
        with (rig.folder / "console.log").open("wb") as log:
            command = repstream("console", f"--port={port}")
            console = Tethered(command, output=log, environment=environment(system.variables))
        rig.stack.callback(console.finish, 0)
        with httpx.Client(
            base_url=f"http://{HOST}:{port}/v1/",
            headers={"authorization": f"Bearer {_TOKEN}"},
            timeout=PATIENCE_S,
            trust_env=False,
        ) as api:
            system.until(lambda: b"ready" in (rig.folder / "console.log").read_bytes(), "console")
            began = time.monotonic()
            system.until(lambda: api.get("cases").is_success, "the cases")
            yield Figure("from its start to the first cases", [time.monotonic() - began], "s")
            say(", ".join(f"{api.get(at).json()['total']:,} in {at}" for at in ("cases", "audit")))
            process = psutil.Process(console.pid)

            def cpu_s() -> float:
                return sum(process.cpu_times()[:2]) + system.workers[0].cpu_s()

            for name, steps in _PAGES.items():
                before_s, seconds = cpu_s(), [_opened(api, steps) for _ in range(rig.repeat)]
                remark = f"{(cpu_s() - before_s) / rig.repeat:.2f} s of CPU"
                yield Figure(name, seconds, "s", at_most=1, remark=remark)
            yield Figure("the console's memory", [process.memory_info().rss / 1e6], "MB")
        console.finish(0)


def _trouble(sellers: int, entries: int) -> Iterator[dict[str, Any]]:
    """A flood on one seller in a hundred, as many ratings of `busy` and rejections, and bans."""
    numbers = count()

    def rating(rater: int, seller: str, value: int) -> dict[str, Any]:
        given = {"rater": f"b{rater:07}", "ratee": seller, "value": value}
        return {"type": "rating", "id": f"x{next(numbers)}", **given, "time": _NOW_S}

    for each in range(sellers // 100):
        yield from (rating(each, f"s{each:07}", 5) for _ in range(_FLOOD))
        yield rating(each, "busy", 1 + each % 5)
        yield rating(each, "busy", 9)
    for each in range(entries):
        signed = {"by": "kim", "reason": _REASON.format(each)}
        yield {"type": "ban", "id": f"a{each}", "user": f"fake-{each}", "time": _NOW_S, **signed}


def _publish(system: System, events: Iterator[dict[str, Any]]) -> None:
    servers = {name: system.variables[name] for name in ("broker", "redis", "prefix")}
    with Client(**servers) as client:
        client.publish(events)
    output_of(repstream("status", "--wait"), system.variables)


def _opened(api: httpx.Client, steps: list[list[str]]) -> float:
    began = time.monotonic()
    with ThreadPoolExecutor() as browser:
        for paths in steps:
            for answer in browser.map(api.get, paths):
                answer.raise_for_status()
    return time.monotonic() - began
