"""The peers' two jobs, written plainly.

One is the mean and median of each seller's latest 100 raters. A peer adds up, after every rating,
that seller's sum of values and upper median. The total shows that it kept the right state
throughout. The other is a summary of each seller and item in Redis, which is compared key by key.
"""

from collections import Counter, OrderedDict, defaultdict
from functools import cache

import orjson
import redis

from bench.figures import BenchError
from bench.workload import Workload

_RATERS = 100


@cache
def checksum(workload: Workload) -> int:
    latest: defaultdict[int, OrderedDict[int, int]] = defaultdict(OrderedDict)
    counts: defaultdict[int, Counter[int]] = defaultdict(Counter)
    sums: Counter[int] = Counter()
    total = 0
    for block in workload.blocks():
        columns = (block.seller.tolist(), block.rater.tolist(), block.value.tolist())
        for seller, rater, value in zip(*columns, strict=True):
            values, stars = latest[seller], counts[seller]
            dropped = values.pop(rater, 0)
            if len(values) == _RATERS:
                dropped = values.popitem(last=False)[1]
            values[rater] = value
            stars[dropped] -= 1
            stars[value] += 1
            sums[seller] += value - dropped
            median, above = 5, stars[5]
            while above < (len(values) + 1) // 2:
                median -= 1
                above += stars[median]
            total += sums[seller] + median
    return total


def sum_of_values(workload: Workload) -> int:
    """The checksum of a program that only reads and parses."""
    return sum(int(block.value.sum()) for block in workload.blocks())


def require_summaries(client: redis.Redis, sellers: str, items: str, workload: Workload) -> None:
    """`sellers` and `items` are how their keys start. Raises BenchError at the first wrong one."""
    starts = {"s": sellers, "i": items}
    histograms = _histograms(workload)
    keys = [starts[name[0]] + name for name in histograms]
    for key, stars, text in zip(keys, histograms.values(), client.mget(keys), strict=True):
        found = orjson.loads(text or "{}")
        total = sum(value * count for value, count in stars.items())
        if not (
            found.get("histogram") == {str(value): stars[value] for value in range(1, 6)}
            and found["count"] == stars.total()
            and abs(found["average"] - total / stars.total()) < 1e-9
        ):
            raise BenchError(f"{key} is {text!r}, and its ratings are {dict(stars)}")


@cache
def _histograms(workload: Workload) -> dict[str, Counter[int]]:
    latest = {}
    for block in workload.blocks():
        rows = zip(block.seller.tolist(), block.item.tolist(), block.value.tolist(), strict=True)
        latest.update(zip(block.number.tolist(), rows, strict=True))
    histograms: defaultdict[str, Counter[int]] = defaultdict(Counter)
    for seller, item, value in latest.values():
        histograms[f"s{seller:07}"][value] += 1
        histograms[f"i{item:07}"][value] += 1
    return histograms
