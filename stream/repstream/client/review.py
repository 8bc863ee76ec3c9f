"""Runs the code of `insight.review` against a system's workers."""

from collections.abc import Callable
from typing import TypeVar

import orjson

from repstream.client.threads import Ask, asking
from repstream.insight.review.shards import Shards
from repstream.transport.redis.questions import QueryClient

_Result = TypeVar("_Result")


async def reviewing(asker: QueryClient, work: Callable[[Shards], _Result]) -> _Result:
    def run(ask: Ask) -> _Result:
        return work(Shards(lambda request: list(map(orjson.loads, ask(request)))))

    return await asking(asker, "insight", run)
