"""Processor time for the console's lists, beside building every seller's record.

python -m bench.seller_list [SELLERS]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

from repstream.config import make_settings
from repstream.console.listing import Listing
from repstream.engine.queries.directory import answer_sellers
from repstream.events.records import Records, Source
from repstream.insight.review import cases, raters, rings
from repstream.insight.review.reads import in_process
from repstream.replay import Replay

_RATING = (
    b'{"type":"rating","id":%d,"rater":"buyer-%d","ratee":"seller-%d","value":%d,"time":1700000000}'
)
_LISTINGS = {
    "by ratings": Listing(),
    "by hidden score": Listing(sort="score"),
    "by gap": Listing(sort="gap"),
    "by id": Listing(sort="seller"),
    "search": Listing(search="r-4242"),
}


def market(sellers: int) -> Replay:
    replay = Replay(make_settings(require_transaction=False), now_us=time.time_ns() // 1000)
    for start in range(0, sellers, 50_000):
        numbers = range(start, min(sellers, start + 50_000))
        lines = [_RATING % (each, each % 5000, each, 1 + each % 5) for each in numbers]
        replay.feed(Records(Source("bench"), lines, numbers))
    # One seller in a hundred is flooded by one rater, and so has a warning.
    numbers = range(sellers, sellers + sellers // 100 * 8)
    lines = [_RATING % (each, each // 8, (each - sellers) // 8, 5) for each in numbers]
    replay.feed(Records(Source("bench"), lines, numbers))
    replay.finish()
    return replay


def page(replay: Replay, listing: Listing) -> object:
    return listing.page([answer_sellers(replay.report(), replay.shard, listing.question())])


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def main() -> None:
    replay = market(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
    page(replay, Listing())
    whole = seconds(lambda: sum(1 for _ in replay.scores()))
    print(f"{'every record':<16}{whole:7.3f} s")
    shards = in_process(replay.shard)
    lists: dict[str, Callable[[], object]] = {
        **{name: partial(page, replay, listing) for name, listing in _LISTINGS.items()},
        "raters' search": partial(raters.search, shards, "r-42", 25),
        "a rater": partial(raters.rater, shards, "buyer-42", 0, 25),
        "warned sellers": partial(cases.warned, shards),
        "rings": partial(rings.rings, shards, rings.MOST_LIVE_RATINGS),
    }
    for name, work in lists.items():
        taken = median(seconds(work) for _ in range(3))
        print(f"{name:<16}{taken:7.3f} s   1/{whole / taken:.0f}")


if __name__ == "__main__":
    main()
