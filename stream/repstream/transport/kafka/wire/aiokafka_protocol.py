"""Two parts of Kafka's protocol that aiokafka lacks, built on its private parts. It is pinned.

One is the metadata that has topic ids and permissions. The other is SASL re-authentication
(KIP-368), which importing this module gives to every client in the process, together with
noticing that a token was refused.
"""

import asyncio
import time
from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection, CloseReason, OAuthAuthenticator
from aiokafka.errors import KafkaError
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4, MetadataRequest_v5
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


_send, _get_connection = AIOKafkaConnection.send, AIOKafkaClient._get_conn
_oauth_step = OAuthAuthenticator.step


def _send_noting_sessions(connection: Any, request: Any, expect_response: bool = True) -> Any:
    answer = _send(connection, request, expect_response)
    if isinstance(request, SaslAuthenticateRequest):
        return _note_session(connection, answer)
    return answer


async def _note_session(connection: Any, answer: Any) -> Any:
    response = await answer
    if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
        vars(connection).setdefault("renewing", asyncio.Lock())
        lasts_s = max(_RENEW_AT * lifetime_ms / 1000, _LEAST_SESSION_S)
        connection.renew_at = time.monotonic() + lasts_s
    return response


async def _get_renewed_connection(client: Any, *arguments: Any, **options: Any) -> Any:
    """Every request comes through here, so none can slip into the middle of a handshake."""
    connection = await _get_connection(client, *arguments, **options)
    if not hasattr(connection, "renewing"):
        return connection
    async with connection.renewing:
        if connection.connected() and time.monotonic() > connection.renew_at:
            try:
                await connection._do_sasl_handshake()
            except BaseException as error:  # half a handshake leaves the connection useless
                connection.close(reason=CloseReason.AUTH_FAILURE)
                if not isinstance(error, KafkaError | OSError):
                    raise
    if connection.connected():
        return connection
    return await _get_connection(client, *arguments, **options)


async def _step_noting_refusals(authenticator: Any, answer: bytes | None) -> Any:
    """aiokafka takes a broker's refusal of a token (RFC 7628) for its consent."""
    if answer and b'"status"' in answer:
        authenticator._sasl_oauth_token_provider.refused()
    return await _oauth_step(authenticator, answer)


OAuthAuthenticator.step = _step_noting_refusals
AIOKafkaConnection.send = _send_noting_sessions
AIOKafkaClient._get_conn = _get_renewed_connection
