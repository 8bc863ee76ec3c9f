"""Writes to Kafka, and tells when the brokers have confirmed it."""

import asyncio
import contextlib
import functools
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from itertools import repeat
from typing import Any, NamedTuple, Self

from aiokafka import AIOKafkaProducer
from aiokafka.errors import (
    KafkaError,
    KafkaTimeoutError,
    UnknownTopicOrPartitionError,
)

from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import (
    CONNECT_PATIENCE_S,
    MAX_REQUEST_BYTES,
    REQUEST_PATIENCE_S,
    close_quietly,
    connection,
    talking_to,
)
from repstream.transport.kafka.wire.aiokafka_internals import adapt

_BATCH_BYTES = 512 * 1024


class Receipt(NamedTuple):
    """One batch of records on its way."""

    answer: "asyncio.Future[Any]"  # its result has the first record's `offset`
    records: int


class ConfirmingProducer:
    """An idempotent producer. Records for one partition arrive in the order they were sent."""

    def __init__(self, settings: Settings, patience_s: float | None = REQUEST_PATIENCE_S) -> None:
        self._settings, self._patience_s = settings, patience_s
        self._unconfirmed: set[asyncio.Future[Any]] = set()
        # aiokafka lets a busy sender starve another on the same partition.
        self._turns: defaultdict[tuple[str, int], asyncio.Lock] = defaultdict(asyncio.Lock)
        self._failure: BaseException | None = None
        self.confirmed = 0  # sends, not records

    async def __aenter__(self) -> Self:
        producer = AIOKafkaProducer(
            **connection(self._settings),
            enable_idempotence=True,
            max_batch_size=_BATCH_BYTES,
            max_request_size=MAX_REQUEST_BYTES,
            request_timeout_ms=30_000,
        )
        self._producer = adapt(producer)
        try:
            async with talking_to(self._settings, CONNECT_PATIENCE_S):
                await self._producer.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await close_quietly(self._producer.stop())

    @property
    def busy(self) -> bool:
        return bool(self._unconfirmed) or any(turn.locked() for turn in self._turns.values())

    async def send(
        self,
        topic: str,
        partition: int,
        values: Sequence[bytes | None],
        keys: Sequence[bytes] | None = None,
    ) -> list[Receipt]:
        """Returns once the records are queued. `confirm` says whether they arrived."""
        batch, receipts = self._producer.create_batch(), []
        for key, value in zip(keys or repeat(None), values, strict=False):
            if batch.append(key=key, value=value, timestamp=None) is None:
                receipts.append(await self.send_batch(batch, topic, partition))
                batch = self._producer.create_batch()
                batch.append(key=key, value=value, timestamp=None)
        if batch.record_count():
            receipts.append(await self.send_batch(batch, topic, partition))
        return receipts

    async def confirm(self) -> None:
        """Wait for everything sent so far. After one failure it always raises RepstreamError."""
        async with talking_to(self._settings, self._patience_s):
            if self._unconfirmed:
                await asyncio.wait(list(self._unconfirmed))
            if self._failure:
                raise self._failure

    async def add(self, topic: str, partition: int, value: bytes) -> None:
        """One record joins the batch that is next to go. A batch would have to wait for that."""
        await self._queue(functools.partial(self._producer.send, topic, value), topic, partition)

    async def send_batch(self, batch: Any, topic: str, partition: int) -> Receipt:
        send = functools.partial(self._producer.send_batch, batch, topic)
        return Receipt(await self._queue(send, topic, partition), batch.record_count())

    async def _queue(
        self, send: Callable[..., Awaitable[Any]], topic: str, partition: int
    ) -> "asyncio.Future[Any]":
        sent: asyncio.Future[Any] | None = None
        async with talking_to(self._settings, self._patience_s), self._turns[topic, partition]:
            while sent is None:
                if self._failure:  # what follows a lost record must not overtake it
                    raise self._failure
                # No room, or a restarted broker that does not know the topic yet.
                with contextlib.suppress(KafkaTimeoutError, UnknownTopicOrPartitionError):
                    sent = await send(partition=partition)
        self._unconfirmed.add(sent)
        sent.add_done_callback(functools.partial(self._settle, topic))
        return sent

    def _settle(self, topic: str, sent: "asyncio.Future[Any]") -> None:
        self._unconfirmed.discard(sent)
        self.confirmed += 1
        failure = KafkaError("cancelled") if sent.cancelled() else sent.exception()
        if failure and not self._failure:
            cause = type(failure).__name__
            self._failure = RepstreamError(f"Kafka refused a write to {topic}: {cause}")
