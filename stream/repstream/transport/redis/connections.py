"""Connections to Redis, whose errors name their cause and hide the password."""

import contextlib
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import hiredis
import redis
import redis.asyncio
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.retry import Retry

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.transport.redis.renewal import RenewingPool

ERRORS = (redis.RedisError, redis.exceptions.RedisClusterException)
_PATIENCE_S = 5.0  # a primary that has gone silent must be left within 10 s


def connect(settings: Settings) -> redis.Redis:
    with _valid_url():
        client: redis.Redis = redis.Redis.from_url(
            settings.redis, retry=Retry(NoBackoff(), 1), **_arguments(settings)
        )
    return client


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    with _valid_url():
        pool = RenewingPool.from_url(
            settings.redis, retry=AsyncRetry(NoBackoff(), 1), **_arguments(settings)
        )
    return redis.asyncio.Redis.from_pool(pool)


def connect_writer(settings: Settings) -> redis.asyncio.Redis:
    """For commands with thousands of arguments."""
    client = connect_async(settings)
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
    # Split by hand: a password with a stray / or # would end up in urlsplit's host or path.
    place = urlsplit("//" + settings.redis.partition("://")[2].rpartition("@")[2])
    return place.netloc or place.path


@contextlib.contextmanager
def talking_to_redis(settings: Settings) -> Iterator[None]:
    """Turns Redis's errors into RepstreamError."""
    try:
        yield
    except redis.AuthenticationError:
        raise RepstreamError(f"Redis at {address(settings)} refused the user or password") from None
    except (redis.ConnectionError, redis.TimeoutError) as error:
        cause = "its certificate is not trusted; check redis_ca_file"
        if "CERTIFICATE" not in str(error):
            cause = "check --redis"
        raise RepstreamError(f"cannot reach Redis at {address(settings)}; {cause}") from None
    except redis.RedisError as error:
        # A pipeline's error quotes the command, and so sellers' scores.
        cause = " ".join(str(error).rpartition("caused error: ")[2].split())[:200]
        raise RepstreamError(f"Redis at {address(settings)} refused: {cause}") from None


def _arguments(settings: Settings) -> dict[str, Any]:
    # Protocol 2 and no client name: a reader with the public ACL may run nothing but its reads.
    arguments: dict[str, Any] = {
        "socket_timeout": _PATIENCE_S,
        "socket_connect_timeout": _PATIENCE_S / 2,
        "protocol": 2,
    }
    if settings.redis_ca_file and settings.redis.startswith("rediss:"):
        arguments["ssl_ca_certs"] = settings.redis_ca_file
    return arguments


@contextlib.contextmanager
def _valid_url() -> Iterator[None]:
    try:
        yield
    except ValueError:
        raise UsageError(
            "the setting redis is not a valid URL; percent-encode special characters in a password"
        ) from None
