"""Connections to Redis, whose errors name their cause and hide the password."""

import contextlib
import ssl
from collections.abc import Iterator
from typing import Any, cast
from urllib.parse import urlsplit

import hiredis
import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AskError,
    ClusterCrossSlotError,
    NoPermissionError,
    RedisClusterException,
)
from redis.retry import Retry

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.transport.redis import cluster, sentinel
from repstream.transport.redis.location import SENTINEL, Location, locate
from repstream.transport.redis.renewal import RenewingPool

ERRORS = (redis.RedisError, RedisClusterException)
_NO_PRIMARY = (redis.sentinel.MasterNotFoundError, redis.asyncio.sentinel.MasterNotFoundError)
_PATIENCE_S = 5.0  # a primary that has gone silent must be left within 10 s


def connect(settings: Settings) -> redis.Redis:
    """Call it within `talking_to_redis`."""
    arguments = _arguments(settings) | {"retry": Retry(NoBackoff(), 1)}
    if location := locate(settings.redis):
        module = sentinel if location.kind == SENTINEL else cluster
        return cast(redis.Redis, module.connect(location, arguments | _access(location)))
    with _valid_url():
        client: redis.Redis = redis.Redis.from_url(settings.redis, **arguments)
    return client


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    """It connects on first use. On a cluster, see `cluster.server_of` for what needs one node."""
    arguments = _arguments(settings) | {"retry": AsyncRetry(NoBackoff(), 1)}
    if location := locate(settings.redis):
        module = sentinel if location.kind == SENTINEL else cluster
        client = module.connect_async(location, arguments | _access(location))
        return cast(redis.asyncio.Redis, client)
    with _valid_url():
        pool = RenewingPool.from_url(settings.redis, **arguments)
    return redis.asyncio.Redis.from_pool(pool)


def connect_writer(settings: Settings) -> redis.asyncio.Redis:
    """For commands with thousands of arguments."""
    client = connect_async(settings)
    if not cluster.as_cluster(client):
        pool = client.connection_pool
        pool.connection_class = type("Connection", (_QuickPacking, pool.connection_class), {})
    return client


class _QuickPacking:
    """redis-py looks at each argument in Python first, which costs more than scoring a seller."""

    def pack_command(self, name: str, *arguments: Any) -> list[bytes]:
        words: Any = (*name.split(), *arguments)
        return [hiredis.pack_command(words)]


def address(settings: Settings) -> str:
    """Where Redis is, with no user or password."""
    if location := locate(settings.redis):
        return ",".join(
            f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
            for host, port in location.places
        )
    # Split by hand: a password with a stray / or # would end up in urlsplit's host or path.
    place = urlsplit("//" + settings.redis.partition("://")[2].rpartition("@")[2])
    return place.netloc or place.path


@contextlib.contextmanager
def talking_to_redis(settings: Settings) -> Iterator[None]:
    """Turns Redis's errors into RepstreamError."""
    try:
        yield
    except ERRORS as error:
        raise RepstreamError(_explain(error, settings)) from None


def _explain(error: BaseException, settings: Settings) -> str:
    place, text = f"Redis at {address(settings)}", str(error)
    if isinstance(error, RedisClusterException) and error.__cause__:
        if isinstance(error.__cause__.__context__, NoPermissionError):
            return f"{place} does not let this user find its nodes; allow +cluster|slots +command"
        return _explain(error.__cause__, settings)
    if isinstance(error, redis.AuthenticationError):
        return f"{place} refused the user or password"
    if "CERTIFICATE_VERIFY" in text and isinstance(error, redis.ConnectionError):
        return f"cannot reach {place}; its certificate is not trusted; check redis_ca_file"
    # A server that wants a client certificate may just hang up.
    hint = ", and redis_cert_file if it wants a certificate" * settings.redis.startswith("rediss")
    if isinstance(error, _NO_PRIMARY):  # its text can hold the sentinels' password
        if "AuthenticationError" in text:
            return f"the sentinels of {place} refused sentinel_username or sentinel_password"
        cause = "no sentinel names a working primary by that name"
        return f"cannot reach {place}; {cause}; check --redis{hint}"
    if isinstance(error, redis.ConnectionError | redis.TimeoutError):
        return f"cannot reach {place}; check --redis{hint}"
    if isinstance(error, AskError | ClusterCrossSlotError) and not locate(settings.redis):
        return f"{place} is part of a cluster; start its URL with redis+cluster://"
    # A pipeline's error quotes the command, and so sellers' scores.
    cause = " ".join(text.rpartition("caused error: ")[2].split())[:200]
    return f"{place} refused: {cause}"


def _access(location: Location) -> dict[str, Any]:
    return {**location.login, "ssl": True} if location.tls else dict(location.login)


def _arguments(settings: Settings) -> dict[str, Any]:
    # Protocol 2 and no client name: a reader with the public ACL may run nothing but its reads.
    arguments: dict[str, Any] = {
        "socket_timeout": _PATIENCE_S,
        "socket_connect_timeout": _PATIENCE_S / 2,
        "protocol": 2,
    }
    if settings.redis.startswith("rediss"):
        files = settings.redis_ca_file, settings.redis_cert_file, settings.redis_key_file
        names = "ssl_ca_certs", "ssl_certfile", "ssl_keyfile"
        arguments |= {name: file for name, file in zip(names, files, strict=True) if file}
        try:
            if files[1]:  # redis-py would report a bad one as a server that cannot be reached
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(files[1], files[2] or None)
        except OSError as error:
            cause = error.strerror or error
            raise UsageError(f"cannot load redis_cert_file or redis_key_file: {cause}") from None
    return arguments


@contextlib.contextmanager
def _valid_url() -> Iterator[None]:
    try:
        yield
    except ValueError:
        raise UsageError(
            "the setting redis is not a valid URL; percent-encode special characters in a password"
        ) from None
