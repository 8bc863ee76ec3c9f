"""Connections to Kafka: security, time limits, and errors that name their cause."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    KafkaConnectionError,
    KafkaError,
    NodeNotReadyError,
    TopicAuthorizationFailedError,
    for_code,
)

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.faults import FaultError
from repstream.transport.kafka.cluster.tokens import OAUTH, tokens_for
from repstream.transport.kafka.wire.aiokafka_internals import adapt, topic_metadata

CONNECT_PATIENCE_S = 10.0
REQUEST_PATIENCE_S = 60.0
MAX_RECORD_BYTES = 1_000_000  # with its batch, it fits what a broker takes by default
MAX_REQUEST_BYTES = 2**20
_TRIES = 6
_CLOSE_PATIENCE_S = 2.0


def connection(settings: Settings) -> dict[str, Any]:
    """The arguments that every aiokafka client takes. Pass the client to `adapt` too."""
    arguments: dict[str, Any] = {
        "bootstrap_servers": settings.broker.split(","),
        "client_id": settings.prefix,
        "security_protocol": settings.kafka_protocol,
    }
    if settings.kafka_protocol.endswith("SSL"):
        arguments["ssl_context"] = _tls_context(settings)
    if tokens := tokens_for(settings):
        arguments["sasl_mechanism"], arguments["sasl_oauth_token_provider"] = OAUTH, tokens
    elif settings.kafka_protocol.startswith("SASL"):
        if not (settings.kafka_username and settings.kafka_password):
            raise UsageError(f"{settings.kafka_protocol} needs kafka_username and kafka_password")
        arguments["sasl_mechanism"] = settings.kafka_mechanism
        arguments["sasl_plain_username"] = settings.kafka_username
        arguments["sasl_plain_password"] = settings.kafka_password
    return arguments


def _tls_context(settings: Settings) -> ssl.SSLContext:
    name = "kafka_ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file or None)
        if settings.kafka_cert_file:
            name = "kafka_cert_file or kafka_key_file"
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file or None)
    except OSError as error:
        raise UsageError(f"cannot load {name}: {error.strerror or error}") from None
    return context


@contextlib.asynccontextmanager
async def talking_to(
    settings: Settings, patience_s: float | None = REQUEST_PATIENCE_S
) -> AsyncIterator[None]:
    """Turns Kafka's errors, and its silence, into RepstreamError."""
    try:
        async with asyncio.timeout(patience_s):
            yield
    except TimeoutError:
        _blame_tokens(settings)
        raise RepstreamError(f"Kafka at {settings.broker} did not answer in time") from None
    except KafkaConnectionError:
        _blame_tokens(settings)
        hint = "" if settings.kafka_protocol == "PLAINTEXT" else ", certificates and credentials"
        raise RepstreamError(
            f"cannot reach Kafka at {settings.broker}; check --broker, kafka_protocol{hint}"
        ) from None
    except KafkaError as error:
        cause = " ".join(str(error).split())
        raise RepstreamError(f"Kafka at {settings.broker} refused: {cause}") from None


def _blame_tokens(settings: Settings) -> None:
    """aiokafka reports the lack of a token as a broker that cannot be reached."""
    if (tokens := tokens_for(settings)) and tokens.trouble:
        raise RepstreamError(tokens.trouble) from None


async def close_quietly(closing: Any) -> None:
    with contextlib.suppress(Exception):
        await asyncio.wait_for(closing, _CLOSE_PATIENCE_S)


class Operation(IntEnum):
    """As Kafka's ACLs name and number them."""

    Read = 3
    Write = 4
    Delete = 6
    Describe = 8


@dataclass(frozen=True)
class TopicMetadata:
    id: str  # differs once the topic is deleted and made anew. Empty on brokers before 2.8
    replicas: list[list[int]]  # the brokers of each partition
    leaderless: list[int]  # partitions
    operations: int  # a bit for each that this user may carry out

    @classmethod
    def of(cls, answer: dict[str, Any]) -> Self:
        halves = [answer.get(half, 0) % 2**64 for half in ("id_high", "id_low")]
        partitions = answer["partitions"]
        return cls(
            id="".join(f"{half:016x}" for half in halves) if any(halves) else "",
            replicas=[each["replicas"] for each in partitions],
            leaderless=sorted(each["partition"] for each in partitions if each["leader"] < 0),
            operations=answer.get("operations", 0),
        )

    @property
    def width(self) -> int:
        return len(self.replicas)

    def denies(self, operation: Operation) -> bool:
        """False also where the broker does not tell."""
        return bool(self.operations >> Operation.Describe & 1 & ~(self.operations >> operation))


class Cluster:
    """Looks at topics and reads committed records, outside any consumer group."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._reading = asyncio.Lock()

    async def __aenter__(self) -> Self:
        arguments = connection(self.settings) | {"request_timeout_ms": 10_000}
        self.admin = adapt(AIOKafkaAdminClient(**arguments))
        reader = AIOKafkaConsumer(
            **arguments,
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=50,
        )
        self._reader = adapt(reader)
        try:
            async with talking_to(self.settings, CONNECT_PATIENCE_S):
                await self.admin.start()
                await self._reader.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await close_quietly(self.admin.close())
        with contextlib.suppress(asyncio.CancelledError):  # aiokafka lets its own tasks' escape
            await close_quietly(self._reader.stop())

    async def ask(self, request: Callable[[Any], Awaitable[Any]]) -> Any:
        """Call the admin client. It picks any broker, even one that is down, so this retries."""
        async with talking_to(self.settings):
            for _ in range(_TRIES - 1):
                with contextlib.suppress(KafkaConnectionError, NodeNotReadyError):
                    return await request(self.admin)
                await asyncio.sleep(0.05)
            return await request(self.admin)

    async def brokers(self) -> set[int]:
        """Those that are up."""
        described = await self.ask(lambda admin: admin.describe_cluster())
        return {each["node_id"] for each in described["brokers"]}

    async def topics(self) -> set[str]:
        """Those that this user may see."""
        return set(await self.ask(lambda admin: admin.list_topics()))

    async def describe(self, topics: Iterable[str]) -> dict[str, TopicMetadata]:
        """Those that exist. Raises FaultError for one that this user may not see."""
        names, found = list(topics), {}
        for each in await self.ask(lambda admin: topic_metadata(admin, names)):
            name, error = each["topic"], for_code(each["error_code"])
            if error is TopicAuthorizationFailedError:
                raise FaultError(
                    f"this Kafka user may not see the topic {name}",
                    "grant it access, as deploy/acls/kafka.sh does",
                )
            if each["partitions"]:
                found[name] = TopicMetadata.of(each)
            elif each["error_code"] and not error.invalid_metadata:  # else it is not there yet
                raise RepstreamError(f"cannot look at the topic {name}: {error.__name__}")
        return found

    async def widths(self, topics: Iterable[str]) -> dict[str, int]:
        """How many partitions each has, of those that exist."""
        return {name: each.width for name, each in (await self.describe(topics)).items()}

    async def ends(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        """The offset after the last record that a reader of committed records can see."""
        async with talking_to(self.settings):
            return dict(await self._reader.end_offsets(list(partitions)))

    async def beginnings(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        async with talking_to(self.settings):
            return dict(await self._reader.beginning_offsets(list(partitions)))

    async def read(
        self, partition: TopicPartition, start: int, end: int
    ) -> AsyncIterator[list[Any]]:
        """The records from `start` up to `end`, a fetch at a time. Reads take turns."""
        if start >= end:
            return
        async with self._reading:
            self._reader.assign([partition])
            self._reader.seek(partition, start)
            try:
                while start < end:
                    async with talking_to(self.settings):
                        records, start = await self._next_fetch(partition, start)
                    yield [record for record in records if record.offset < end]
            finally:
                self._reader.unsubscribe()

    async def _next_fetch(self, partition: TopicPartition, start: int) -> tuple[list[Any], int]:
        while True:
            fetched = await self._reader.getmany(timeout_ms=100)
            if (position := await self._reader.position(partition)) != start or fetched:
                return fetched.get(partition, []), position


def partitions_of(widths: dict[str, int]) -> list[TopicPartition]:
    return [TopicPartition(name, at) for name, width in widths.items() for at in range(width)]
