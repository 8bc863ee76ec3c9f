"""The peers' job, written plainly: the mean and median of each seller's latest 100 raters.

A peer adds up, after every rating, that seller's sum of values and upper median. The total shows
that it kept the right state throughout.
"""

from collections import Counter, OrderedDict, defaultdict
from functools import cache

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
