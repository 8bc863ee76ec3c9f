"""Asks the workers for what is too large or too private to keep in Redis.

A question goes out on a Redis channel, and each shard answers on a channel under it. Nothing
is stored, so a question that nobody asks costs nothing.
"""

import asyncio
import secrets
import struct
import time
from typing import Any

import orjson
import redis.asyncio

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.subscription import Subscription

FORMAT_VERSION = 1
ANSWER_HEAD = struct.Struct("<HB")  # the shard, and how it went
DONE, BAD_QUESTION, FAILED = range(3)
_PATIENCE_S = 15.0
_ASK_ANEW_S = 6.0  # a shard answers a token once, and a failover can lose that answer


class QueryClient:
    """Keeps its subscription between questions. One question is under way at a time."""

    def __init__(self, client: redis.asyncio.Redis, settings: Settings) -> None:
        self._client, self._settings, self._keys = client, settings, RedisKeys(settings.prefix)
        self._channel = f"{self._keys.questions}:{secrets.token_hex(8)}"
        self._subscription = Subscription(client, self._channel, self._keys.system)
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
        await self._subscription.close()

    async def _ask(self, name: str, arguments: Any) -> list[bytes]:
        await self._subscription.renew()
        system = await self._client.get(self._keys.system)
        about, token = orjson.loads(system or b"{}"), secrets.token_hex(4)
        head, began = [FORMAT_VERSION, about.get("epoch"), self._channel], time.monotonic()

        async def publish() -> int:
            attempt = int((time.monotonic() - began) / _ASK_ANEW_S)  # one digit
            question = orjson.dumps([*head, f"{token}{attempt}", name, arguments])
            return await self._subscription.publish(self._keys.questions, question)

        if not system or not await publish():
            raise RepstreamError("this needs a running worker, and none is listening")
        answers: dict[int, bytes] = {}
        while len(answers) < int(about["scoring"]["shards"]):
            message = await self._subscription.next_message(1.0)
            if message is None:  # the shard may have been on its way to another worker
                await publish()
            elif message.startswith(token.encode()):
                answers.update([_opened(message[len(token) + 1 :])])
        return [answers[shard] for shard in sorted(answers)]


def _opened(answer: bytes) -> tuple[int, bytes]:
    shard, outcome = ANSWER_HEAD.unpack_from(answer)
    body = answer[ANSWER_HEAD.size :]
    if outcome != DONE:
        raise (UsageError if outcome == BAD_QUESTION else RepstreamError)(body.decode())
    return shard, body
