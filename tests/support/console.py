"""A small marketplace with awkward ids and one attack, and the console's process."""

import contextlib
import random
import select
import subprocess
import sys

from repstream.times import parse_time
from tests.support.system import System

READ, WRITE, LEE, ANA = "token-to-read", "token-to-write", "token-of-lee", "token+of/ana="
PROXY_SECRET = "secret-of-the-proxy"
ACCESS = {
    "read_token": READ,
    "write_token": WRITE,
    "moderator_tokens": f"Lee:{LEE},Ana:{ANA}",
    "rights": "ana:moderate,pat@corp.example:moderate",
    "proxy_header": "X-Forwarded-User",
    "proxy_secret": PROXY_SECRET,
    "path_prefix": "/reputation",
    "cors_origins": "https://shop.example",
}
SHOP = {"summary": "live", "items": "true", "aspects": "delivery"}
PRODUCTS = ["mug", "pot/large"]
MARKUP = "</script><img src=x onerror=alert(1)>\"'&"
ODD_IDS = [
    "a",
    "a/hidden",
    "a%2Fhidden",
    "..",
    ".",
    "-",
    "50% off?#x",
    MARKUP,
    "متجر/店😀",
    "w" * 256,
]
TRICKY = "pay\u202elap\u200b "
FAKES = [f"<b>fake</b>/{number}" for number in range(24)]
FARM, CLIENTS = [f"acct-{number}" for number in range(12)], [f"stall-{n}" for n in range(30, 35)]
DAYS, _DAY_S = 60, 86_400
_START_S = parse_time("2024-01-01") // 10**6
END_S = _START_S + DAYS * _DAY_S


def trade(name, buyer, seller, value, day, origin=None, domain=None, **more):
    shared = {"id": name, "time": _START_S + round(day * _DAY_S)}
    rating = {"transaction": name, "rater": buyer, "ratee": seller, "value": value}
    return [
        {"type": "transaction", **shared, "buyer": buyer, "seller": seller, "domain": domain},
        {"type": "rating", **shared, **rating, "origin": origin, **more},
    ]


def marketplace():
    """`shop` is good, and FAKES bad-mouth it on the last day, as does buyer-7 in good faith.

    ann reaches it through two others. FARM praises CLIENTS, one after another.
    """
    draws, events = random.Random(1), []
    for number in range(120):
        events += trade(
            f"s{number}",
            f"buyer-{number}",
            "shop",
            5 - number % 4 // 3,
            number / 2.1,
            f"10.{number}.0.1",
            domain="kitchen",
            item=PRODUCTS[number % 3 // 2],
            aspects={"delivery": 3 + number % 3},
        )
    for number in range(600):
        buyer, seller = f"buyer-{draws.randrange(120)}", f"stall-{draws.randrange(40)}"
        value, item = draws.choice([1, 3, 5, 5, 5]), None if number % 9 else PRODUCTS[0]
        events += trade(f"m{number}", buyer, seller, value, number / 10.5, item=item)
    for number, seller in enumerate(ODD_IDS):
        for each in range(number + 1):
            events += trade(f"o{number}-{each}", f"buyer-{each}", seller, 4, 10 + each)
    for number, fake in enumerate(FAKES):
        events += trade(f"f{number}", fake, "shop", 1, DAYS - 0.9 + number / 50, "198.18.0.7")
    events += trade("upset", "buyer-7", "shop", 2, DAYS - 0.3, "203.0.113.9")
    for place, client in enumerate(CLIENTS):
        for number, account in enumerate(FARM):
            events += trade(f"c{place}-{number}", account, client, 5, 3 + 4 * place + number / 6)
    events += trade("tricky", TRICKY, "stall-3", 5, 20)
    for number, friend in enumerate([MARKUP, "stall-1"]):
        events += trade(f"p{number}", "ann", friend, 5 - number, 30)
        events += trade(f"q{number}", friend, "shop", 5 - number, 31)
    events += trade("unrated", "ann", "newcomer", 5, 40)[:1]
    events += trade("too-high", "bob", "stall-2", 9, 40)
    return sorted(events, key=lambda event: event["time"])


def enter(page, market, place=None, token=WRITE):
    page.goto(f"{market.url}#token={token}")
    page.get_by_role("heading", name="Overview").wait_for()
    if place:
        page.goto(f"{market.url}#/{place}")


@contextlib.contextmanager
def running_market(kafka, redis_server, folder, **settings):
    """A worker and the console over `marketplace()`. The system has the console's `url`."""
    chosen = ACCESS | SHOP | settings
    with (
        System(kafka.address, redis_server.url, folder, folder.name, **chosen) as system,
        running_console(system.environment(), folder) as system.url,
    ):
        system.start_workers()
        system.produce(marketplace(), partition=0)
        system.watermark(END_S)
        system.wait()
        yield system


@contextlib.contextmanager
def running_console(environment, folder):
    """Gives its address. It must stop cleanly, and have logged no traceback."""
    log = folder / "console.log"
    with log.open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, "-m", "repstream", "console", "--port=0"],
            env=environment,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        )
    with process:
        try:
            assert select.select([process.stdout], [], [], 120)[0], log.read_text()
            line = process.stdout.readline()
            assert line.startswith("ready console=http://127.0.0.1:"), log.read_text()
            yield line.strip().partition("=")[2]
            process.terminate()
            assert process.wait(30) == 0
            assert "Traceback" not in log.read_text()
        finally:
            process.kill()
