"""Tokens for SASL OAUTHBEARER: from an OAuth server, or signed for Amazon MSK.

All clients of a process share one token, whichever thread they run in.
"""

import asyncio
import contextlib
import functools
import logging
import os
import re
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn
from urllib.parse import quote_plus

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from repstream.errors import RepstreamError, UsageError, require
from repstream.settings import Settings

OAUTH, MSK = "OAUTHBEARER", "AWS_MSK_IAM"
_PATIENCE_S, _RETRY_S = 5.0, 1.0
_UNSTATED_LIFETIME_S = 60.0
_MSK_LIFETIME_S = 240.0  # a signature holds for longer, but the credentials behind it may not
_JSON = {"Accept": "application/json"}
_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")  # RFC 7628
_MSK_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")

_log = logging.getLogger(__name__)


class _Issued(NamedTuple):
    token: str
    lifetime_s: float


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Renews its token at half of its life, and uses the old one while that fails."""

    def __init__(self, issue: Callable[[], _Issued], extensions: str = "") -> None:
        self._issue, self._extensions = issue, extensions
        self._lock = threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0
        self.trouble: str | None = None  # why there is no token at present

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def extensions(self) -> dict[str, str]:
        return dict(each.split("=", 1) for each in self._extensions.split(",") if each)

    def refused(self) -> NoReturn:
        """A broker did not accept the token, so the next try takes a new one."""
        self._renew_at, self._expires_at = min(self._renew_at, time.time() + _RETRY_S), 0.0
        self.trouble = "Kafka refused the token; check its scope, audience and issuer"
        raise KafkaConnectionError(self.trouble)

    def _current(self) -> str:
        with self._lock:
            if time.time() >= self._renew_at:
                self._renew()
            if self.trouble:
                raise KafkaConnectionError(self.trouble)  # which aiokafka tries again
            return self._token

    def _renew(self) -> None:
        asked_at = time.time()  # not a steady clock, since tokens also age while a machine sleeps
        try:
            self._token, lifetime_s = self._issue()
        except RepstreamError as error:
            if self._token:
                _log.warning("%s", error)
            self._renew_at = time.time() + _RETRY_S
            self.trouble = str(error) if self._renew_at >= self._expires_at else None
        else:
            self._renew_at, self._expires_at = asked_at + lifetime_s / 2, asked_at + lifetime_s
            self.trouble = None


def tokens_for(settings: Settings) -> Tokens | None:
    """None for a mechanism with a password. Raises UsageError for settings that do not fit."""
    if settings.kafka_mechanism == MSK:
        if settings.kafka_protocol != "SASL_SSL":
            raise UsageError(f"{MSK} needs kafka_protocol=SASL_SSL")
        return _msk_tokens(_region(settings))
    if settings.kafka_mechanism != OAUTH:
        return None
    if not settings.kafka_protocol.startswith("SASL"):
        raise UsageError(f"{OAUTH} needs kafka_protocol=SASL_SSL")
    client = settings.kafka_username, settings.kafka_password
    if not (settings.kafka_token_url and all(client)):
        raise UsageError(
            f"{OAUTH} needs kafka_token_url, and the client's id and secret as kafka_username and "
            "kafka_password"
        )
    form = ("scope", settings.kafka_scope), ("audience", settings.kafka_audience)
    request = settings.kafka_token_url, client, form, settings.kafka_ca_file
    return _oauth_tokens(request, settings.kafka_extensions)


@functools.cache
def _oauth_tokens(request: tuple[Any, ...], extensions: str) -> Tokens:
    return Tokens(functools.partial(_request_token, *request), extensions)


def _request_token(url: str, client: tuple[str, str], form: Any, ca_file: str) -> _Issued:
    """The client credentials grant of RFC 6749. No redirect is followed with the secret."""
    import httpx2

    place = f"the token server at {url.split('/')[2]}"
    fields = {"grant_type": "client_credentials"} | {name: value for name, value in form if value}
    login = quote_plus(client[0]), quote_plus(client[1])
    try:
        trusted = ssl.create_default_context()  # the brokers' authority need not be the server's
        if ca_file:
            trusted.load_verify_locations(ca_file)
        reply = httpx2.post(
            url, data=fields, headers=_JSON, auth=login, verify=trusted, timeout=_PATIENCE_S
        )
    except (OSError, ValueError, httpx2.HTTPError, httpx2.InvalidURL) as error:
        if "CERTIFICATE" in str(error):
            raise RepstreamError(f"{place} is not trusted; check kafka_ca_file") from None
        raise RepstreamError(f"cannot reach {place}; check kafka_token_url") from None
    status, answer = reply.status_code, dict[str, Any]()
    with contextlib.suppress(ValueError, TypeError):  # it is no JSON object
        answer = {**reply.json()}
    token = answer.get("access_token")
    if status != 200 or not (isinstance(token, str) and _TOKEN.fullmatch(token)):
        # Only the code is shown, as a description may quote the secret.
        code = re.fullmatch(r"[a-z_]{1,40}", str(answer.get("error", "")))
        raise RepstreamError(
            f"{place} gave no token (HTTP {status}{f', {code[0]}' if code else ''}); check "
            "kafka_token_url, kafka_username, kafka_password, kafka_scope and kafka_audience"
        )
    stated = re.fullmatch(r"\d{1,12}(\.\d+)?", str(answer.get("expires_in")))  # some send text
    return _Issued(token, float(stated[0]) if stated else _UNSTATED_LIFETIME_S)


def _region(settings: Settings) -> str:
    named = _MSK_REGION.search(settings.broker)
    of_process = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if region := settings.kafka_aws_region or (named and named[1]) or of_process:
        return region
    raise UsageError(f"{MSK} needs kafka_aws_region, as the broker's name does not show it")


@functools.cache
def _msk_tokens(region: str) -> Tokens:
    missing = f"{MSK} needs AWS's signer: pip install 'repstream[msk]'"
    signer = require("aws_msk_iam_sasl_signer.MSKAuthTokenProvider", missing)

    def sign() -> _Issued:
        try:
            return _Issued(signer.generate_auth_token(region)[0], _MSK_LIFETIME_S)
        except Exception as error:  # with no credentials at all, it raises AttributeError
            cause = "none were found" if isinstance(error, AttributeError) else type(error).__name__
            raise RepstreamError(
                f"cannot sign with AWS credentials ({cause}); give this process a role or keys"
            ) from None

    return Tokens(sign)
