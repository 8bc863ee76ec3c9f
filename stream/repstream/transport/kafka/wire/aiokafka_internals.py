"""What aiokafka lacks, built on its private parts. It is pinned.

That is the metadata with topic ids and permissions, SASL re-authentication (KIP-368), and noticing
that a token was refused. Only the clients given to `adapt` change, and none of a host program.
"""

import asyncio
import math
import time
from types import FunctionType
from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.errors import KafkaError
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import LeaveGroupRequest
from aiokafka.protocol.metadata import MetadataRequest, MetadataRequest_v4, MetadataRequest_v5
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

_RENEW_AT = 0.7  # of a session's lifetime
_LEAST_SESSION_S = 1.1  # a broker drops a client that re-authenticates twice within a second
_TEXT, _TAGS = CompactString("utf-8"), ("tags", TaggedFields)
_TOPIC_ID = ("id_high", Int64), ("id_low", Int64)
_PARTITION = (
    *(("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)),
    *((name, CompactArray(Int32)) for name in ("replicas", "isr", "offline_replicas")),
    _TAGS,
)
_TOPIC = (
    *(("error_code", Int16), ("topic", _TEXT), *_TOPIC_ID, ("is_internal", Boolean)),
    *(("partitions", CompactArray(*_PARTITION)), ("operations", Int32), _TAGS),
)
_BROKER = ("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS


class _MetadataAnswer(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(*_BROKER)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(*_TOPIC)),
        ("cluster_operations", Int32),
        _TAGS,
    )


class _MetadataWithIds(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION = 3, 10, True
    RESPONSE_TYPE = _MetadataAnswer
    SCHEMA = Schema(
        ("topics", CompactArray(*_TOPIC_ID, ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class _Metadata(Request[MetadataRequest_v4 | MetadataRequest_v5 | _MetadataWithIds]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def build(self, version: Any) -> Any:
        if version is _MetadataWithIds:
            return version([(0, 0, name, {}) for name in self._names], False, False, True, {})
        return version(self._names, False)


async def topic_metadata(admin: Any, names: list[str]) -> list[dict[str, Any]]:
    """It never creates a topic. Brokers before Kafka 2.8 give no ids and no operations."""
    answer = await admin._send_request(_Metadata(names))
    return list(answer.to_object()["topics"])


class _Connection(AIOKafkaConnection):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.renewing, self.renew_at = asyncio.Lock(), math.inf

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            # Or a deleted topic would come back at once, empty and with the broker's settings.
            request._allow_auto_topic_creation = False
        if self._writer is not None and self._writer.is_closing():
            # uvloop would raise RuntimeError, which aiokafka does not take for a lost connection.
            self.close(reason=CloseReason.CONNECTION_BROKEN)
        answer = super().send(request, expect_response)
        return self._signed_in(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _signed_in(self, answer: Any) -> Any:
        response = await answer
        # aiokafka takes a broker's refusal of a token (RFC 7628) for its consent.
        if self._sasl_oauth_token_provider and b'"status"' in (response.sasl_auth_bytes or b""):
            self._sasl_oauth_token_provider.refused()
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self.renew_at = time.monotonic() + max(_RENEW_AT * lifetime_ms / 1000, _LEAST_SESSION_S)
        return response

    async def renew(self) -> None:
        async with self.renewing:
            if self.connected() and time.monotonic() > self.renew_at:
                try:
                    await self._do_sasl_handshake()
                except BaseException as error:  # half a handshake leaves the connection useless
                    self.close(reason=CloseReason.AUTH_FAILURE)
                    if not isinstance(error, KafkaError | OSError):
                        raise


async def _connect(host: str, port: int, **options: Any) -> _Connection:
    connection = _Connection(host, port, **options)
    await connection.connect()
    return connection


def _with_our_connections(method: Any) -> Any:
    """A copy of a method that calls `create_conn`, for which aiokafka has no hook."""
    copy = FunctionType(method.__code__, method.__globals__ | {"create_conn": _connect})
    copy.__kwdefaults__ = method.__kwdefaults__
    return copy


class _Client(AIOKafkaClient):  # type: ignore[misc]
    bootstrap = _with_our_connections(AIOKafkaClient.bootstrap)
    _open = _with_our_connections(AIOKafkaClient._get_conn)

    async def _get_conn(self, *arguments: Any, **options: Any) -> Any:
        """Every request comes through here, so none can slip into the middle of a handshake."""
        if connection := await self._open(*arguments, **options):
            await connection.renew()
            if not connection.connected():
                return await self._open(*arguments, **options)
        return connection


def adapt(made: Any) -> Any:
    """Takes a producer, consumer or admin client before it starts, and gives it back."""
    (getattr(made, "client", None) or made._client).__class__ = _Client
    return made


async def remove_member(admin: Any, group: str, member: str) -> None:
    await admin._send_request(LeaveGroupRequest(group, member), await admin.find_coordinator(group))
