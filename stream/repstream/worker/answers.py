"""Answers the questions that clients put to the shards over Redis."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import orjson
import redis.asyncio

from repstream.engine.queries.directory import answer_sellers
from repstream.engine.queries.graph import answer_graph
from repstream.engine.queries.report import Report
from repstream.engine.queries.unmatched import answer_held, answer_unmatched
from repstream.engine.queries.waiting import answer_waiting
from repstream.engine.shard import Shard
from repstream.errors import RepstreamError, UsageError
from repstream.insight import answers, preview
from repstream.settings import Settings
from repstream.transport.redis.connections import ERRORS
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.questions import (
    ANSWER_HEAD,
    BAD_QUESTION,
    DONE,
    FAILED,
    FORMAT_VERSION,
)
from repstream.transport.redis.subscription import Subscription

# Each is pure. It may raise UsageError, and must be quick: the worker waits for it.
ANSWERS: dict[str, Callable[[Report, Shard, Any], bytes]] = {
    "graph": answer_graph,
    "insight": answers.answer,
    "preview": preview.answer,
    "sellers": answer_sellers,
    "held": answer_held,
    "unmatched": answer_unmatched,
    "waiting": answer_waiting,
}


MAX_ANSWER_BYTES = 6_000_000  # Redis hangs up on a subscriber whose buffer stays above 8 MB


_log = logging.getLogger(__name__)


async def serve(
    client: redis.asyncio.Redis,
    settings: Settings,
    epoch: int,
    shards: Callable[[], Mapping[int, Shard]],
) -> None:
    """Answer for `shards()` until cancelled, through any outage of Redis."""
    keys = RedisKeys(settings.prefix)
    channel = keys.questions
    answered: deque[tuple[str, int]] = deque(maxlen=4096)  # a slow question is asked again
    subscription = Subscription(client, channel, keys.system)
    while True:
        with contextlib.suppress(*ERRORS):
            while True:
                message = await subscription.next_message(1.0)
                if message and (question := _question(message, epoch, channel)):
                    reply_to, token, name, arguments = question
                    for shard in list(shards().values()):
                        if (token, shard.number) not in answered:
                            answer = token.encode() + _answer(shard, name, arguments)
                            await subscription.publish(reply_to, answer)
                            answered.append((token, shard.number))
        await subscription.close()
        await asyncio.sleep(1.0)


def _question(data: bytes, epoch: int, channel: str) -> tuple[str, str, str, Any] | None:
    try:
        version, asked_of, reply_to, token, name, arguments = orjson.loads(data)
        fits = (version, asked_of) == (FORMAT_VERSION, epoch) and reply_to.startswith(channel + ":")
    except (ValueError, TypeError, AttributeError):
        return None
    return (reply_to, str(token), str(name), arguments) if fits else None


def _answer(shard: Shard, name: str, arguments: Any) -> bytes:

    try:
        if name not in ANSWERS:
            raise RepstreamError(f"this worker's release does not know the question {name!r}")
        body = ANSWERS[name](Report(shard), shard, arguments)
        if len(body) > MAX_ANSWER_BYTES:
            raise RepstreamError(f"the answer is over {MAX_ANSWER_BYTES:,} bytes")
        outcome = DONE
    except RepstreamError as error:
        outcome = BAD_QUESTION if isinstance(error, UsageError) else FAILED
        body = str(error).encode(errors="replace")
    except Exception:  # a question only reads, so even a faulty one leaves the shard sound
        _log.exception("the question %r failed", name)
        outcome, body = FAILED, b"the worker could not answer; see its log"
    return ANSWER_HEAD.pack(shard.number, outcome) + body
