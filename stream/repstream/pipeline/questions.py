"""Asks the workers for what is too large or too private to keep in Redis.

A question goes out on a Redis channel, and each shard answers on a channel under it. Nothing
is stored, so a question that nobody asks costs nothing.
"""

import asyncio
import contextlib
import importlib
import logging
import secrets
import struct
from collections import deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import orjson
import redis.asyncio

from repstream.errors import RepstreamError, UsageError
from repstream.pipeline.cache import RedisKeys, talking_to_redis
from repstream.settings import Settings

if TYPE_CHECKING:
    from repstream.engine.shard import Shard

# Each is a pure function `(report: Report, shard: Shard, arguments) -> bytes`, named so that
# only workers import it. It may raise UsageError, and must be quick: the worker waits for it.
ANSWERS: dict[str, str] = {
    "graph": "repstream.engine.graph:answer_graph",
    "insight": "repstream.insight.answers:answer",
    "preview": "repstream.insight.preview:answer",
    "sellers": "repstream.engine.directory:answer_sellers",
}

FORMAT_VERSION = 1
MAX_ANSWER_BYTES = 6_000_000  # Redis hangs up on a subscriber whose buffer stays above 8 MB
_HEAD = struct.Struct("<HB")  # the shard, and how it went
_DONE, _BAD_QUESTION, _FAILED = range(3)
_PATIENCE_S = 15.0

_log = logging.getLogger(__name__)


class Asker:
    """Keeps its subscription between questions. One question is under way at a time."""

    def __init__(self, client: redis.asyncio.Redis, settings: Settings) -> None:
        self._client, self._settings, self._keys = client, settings, RedisKeys(settings.prefix)
        self._channel = f"{self._keys.questions}:{secrets.token_hex(8)}"
        self._subscription: Any = None
        self._turn = asyncio.Lock()

    async def ask(self, name: str, arguments: Any) -> list[bytes]:
        """Every shard's answer, in shard order. Raises RepstreamError if one does not come."""
        async with self._turn:
            try:
                with talking_to_redis(self._settings):
                    return await asyncio.wait_for(self._ask(name, arguments), _PATIENCE_S)
            except BaseException as error:
                await self.close()  # a late answer must not be taken for the next one's
                if isinstance(error, TimeoutError):
                    raise RepstreamError(
                        "a worker did not answer; see `repstream status`"
                    ) from None
                raise

    async def close(self) -> None:
        subscription, self._subscription = self._subscription, None
        if subscription is not None:
            with contextlib.suppress(redis.RedisError):
                await subscription.aclose()

    async def _ask(self, name: str, arguments: Any) -> list[bytes]:
        if self._subscription is None:
            self._subscription = self._client.pubsub()
            await self._subscription.subscribe(self._channel)
            await self._subscription.get_message(timeout=_PATIENCE_S)
        system = await self._client.get(self._keys.system)
        about, token = orjson.loads(system or b"{}"), secrets.token_hex(4)
        question = [FORMAT_VERSION, about.get("epoch"), self._channel, token, name, arguments]
        if not system or not await self._client.publish(
            self._keys.questions, orjson.dumps(question)
        ):
            raise RepstreamError("this needs a running worker, and none is listening")
        answers: dict[int, bytes] = {}
        while len(answers) < int(about["scoring"]["shards"]):
            message = await self._subscription.get_message(timeout=1.0)
            if message is None:  # the shard may have been on its way to another worker
                await self._client.publish(self._keys.questions, orjson.dumps(question))
            elif message["type"] == "message" and message["data"].startswith(token.encode()):
                answers.update([_opened(message["data"][len(token) :])])
        return [answers[shard] for shard in sorted(answers)]


def _opened(answer: bytes) -> tuple[int, bytes]:
    shard, outcome = _HEAD.unpack_from(answer)
    body = answer[_HEAD.size :]
    if outcome != _DONE:
        raise (UsageError if outcome == _BAD_QUESTION else RepstreamError)(body.decode())
    return shard, body


async def serve(
    client: redis.asyncio.Redis,
    settings: Settings,
    epoch: int,
    shards: Callable[[], Mapping[int, "Shard"]],
) -> None:
    """Answer for `shards()` until cancelled, through any outage of Redis."""
    channel = RedisKeys(settings.prefix).questions
    answered: deque[tuple[str, int]] = deque(maxlen=4096)  # a slow question is asked again
    while True:
        with contextlib.suppress(redis.RedisError):
            async with client.pubsub() as subscription:
                await subscription.subscribe(channel)
                while True:
                    message = await subscription.get_message(True, timeout=1.0)
                    if message and (question := _question(message["data"], epoch, channel)):
                        reply_to, token, name, arguments = question
                        for shard in list(shards().values()):
                            if (token, shard.number) not in answered:
                                answer = token.encode() + _answer(shard, name, arguments)
                                await client.publish(reply_to, answer)
                                answered.append((token, shard.number))
        await asyncio.sleep(1.0)


def _question(data: bytes, epoch: int, channel: str) -> tuple[str, str, str, Any] | None:
    try:
        version, asked_of, reply_to, token, name, arguments = orjson.loads(data)
        fits = (version, asked_of) == (FORMAT_VERSION, epoch) and reply_to.startswith(channel + ":")
    except (ValueError, TypeError, AttributeError):
        return None
    return (reply_to, str(token), str(name), arguments) if fits else None


def _answer(shard: "Shard", name: str, arguments: Any) -> bytes:
    from repstream.engine.report import Report

    try:
        if name not in ANSWERS:
            raise RepstreamError(f"this worker's release does not know the question {name!r}")
        module, _, function = ANSWERS[name].partition(":")
        body: bytes = getattr(importlib.import_module(module), function)(
            Report(shard), shard, arguments
        )
        if len(body) > MAX_ANSWER_BYTES:
            raise RepstreamError(f"the answer is over {MAX_ANSWER_BYTES:,} bytes")
        outcome = _DONE
    except RepstreamError as error:
        outcome = _BAD_QUESTION if isinstance(error, UsageError) else _FAILED
        body = str(error).encode(errors="replace")
    except Exception:  # a question only reads, so even a faulty one leaves the shard sound
        _log.exception("the question %r failed", name)
        outcome, body = _FAILED, b"the worker could not answer; see its log"
    return _HEAD.pack(shard.number, outcome) + body
