"""Asks the workers for what is too large or too private to keep in Redis.

A question goes out on a Redis channel, and each shard answers on a channel under it. Nothing
is stored, so a question that nobody asks costs nothing.
"""

import asyncio
import contextlib
import secrets
import struct
from typing import Any

import orjson
import redis.asyncio

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys

FORMAT_VERSION = 1
ANSWER_HEAD = struct.Struct("<HB")  # the shard, and how it went
DONE, BAD_QUESTION, FAILED = range(3)
_PATIENCE_S = 15.0


class QueryClient:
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
    shard, outcome = ANSWER_HEAD.unpack_from(answer)
    body = answer[ANSWER_HEAD.size :]
    if outcome != DONE:
        raise (UsageError if outcome == BAD_QUESTION else RepstreamError)(body.decode())
    return shard, body
