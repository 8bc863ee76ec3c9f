"""Carries small answers between workers over a Redis channel, ahead of their copies in Kafka.

A tick waits for other shards' answers, and Kafka takes many times longer to deliver them. Nothing
rests on the relay: what it loses arrives through the routed topic all the same.
"""

import asyncio
import hashlib
import hmac
import secrets
import struct
from collections.abc import Callable, Iterator

import redis.asyncio

from repstream.settings import Settings
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis.connections import ERRORS
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.subscription import Subscription

Addressed = list[tuple[int, bytes]]  # routed messages, each with the shard that it is for

_MOST_BYTES = 65_536  # beyond this the tick's own work takes longer than Kafka does
_HEAD = struct.Struct("<II")  # a message's shard and size
_SENDER_BYTES, _SIGNATURE_BYTES = 8, 16
_RETRY_S = 1.0


class Relay:
    """Parcels are signed, since access to Redis must not be enough to change a shard's state."""

    def __init__(
        self, client: redis.asyncio.Redis, settings: Settings, generation: Generation
    ) -> None:
        keys = RedisKeys(settings.prefix)
        self._channel = keys.standings
        self._subscription = Subscription(client, keys.standings, keys.system)
        material = f"relay:{generation.group}:{settings.secret}".encode(errors="surrogateescape")
        self._key = hashlib.blake2b(material).digest()
        self._sender = secrets.token_bytes(_SENDER_BYTES)
        self._queued: list[bytes] = []
        self._has_queued = asyncio.Event()
        self._works = False

    def offer(self, messages: Addressed) -> bool:
        """It takes all or none, so that an answer in parts cannot arrive without one of them."""
        size = sum(map(len, self._queued)) + sum(len(message) for _, message in messages)
        if not self._works or size > _MOST_BYTES:
            return False
        self._queued += (_HEAD.pack(shard, len(message)) + message for shard, message in messages)
        self._has_queued.set()
        return True

    async def send(self) -> None:
        while True:
            await self._has_queued.wait()
            self._has_queued.clear()
            body, self._queued = b"".join(self._queued), []
            try:
                parcel = self._sender + self._sign(body) + body
                await self._subscription.publish(self._channel, parcel)
            except ERRORS:
                self._works = False

    async def receive(self, take: Callable[[int, memoryview], None]) -> None:
        subscription = self._subscription
        while True:
            try:
                parcel = await subscription.next_message(_RETRY_S)
                self._works = True
            except ERRORS:
                self._works = False
                await subscription.close()
                await asyncio.sleep(_RETRY_S)
                continue
            for shard, message in self._open(parcel) if parcel else ():
                take(shard, message)

    def _open(self, parcel: bytes) -> Iterator[tuple[int, memoryview]]:
        at = _SENDER_BYTES + _SIGNATURE_BYTES
        signature, body = parcel[_SENDER_BYTES:at], memoryview(parcel)[at:]
        if parcel.startswith(self._sender) or not hmac.compare_digest(signature, self._sign(body)):
            return
        while body:
            shard, size = _HEAD.unpack_from(body)
            yield shard, body[_HEAD.size : _HEAD.size + size]
            body = body[_HEAD.size + size :]

    def _sign(self, body: bytes | memoryview) -> bytes:
        return hashlib.blake2b(body, key=self._key, digest_size=_SIGNATURE_BYTES).digest()
