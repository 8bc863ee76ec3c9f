"""OAuth against a token server of our own, and MSK's signer with made-up keys."""

import base64
import hashlib
import hmac
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, quote, unquote_plus, urlencode, urlsplit

import orjson
import pytest
from aiokafka.errors import KafkaConnectionError
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from repstream.config import make_settings
from repstream.errors import UsageError
from repstream.local.kafka import KafkaServer
from repstream.local.ports import free_port
from repstream.transport.kafka.cluster import tokens
from repstream.transport.kafka.cluster.connections import connection
from tests.support.events import DAY, MARCH_1, rated
from tests.support.system import System

CLIENT, CLIENT_SECRET = "scorer", "hunter2 +:/é"


def b64(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class TokenServer(ThreadingHTTPServer):
    """Issues signed JWTs for the client credentials grant. The default audience is the scope."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), TokenHandler)
        self.key, self.lifetime_s, self.issued = rsa.generate_private_key(65537, 2048), 3600, 0
        self.instead = None  # a status and a body
        self.settings = {
            "kafka_protocol": "SASL_PLAINTEXT",
            "kafka_mechanism": "OAUTHBEARER",
            "kafka_token_url": f"http://127.0.0.1:{self.server_port}/token",
            "kafka_username": CLIENT,
            "kafka_password": CLIENT_SECRET,
            "kafka_scope": "kafka",
        }

    def jwks(self):
        modulus = b64(self.key.public_key().public_numbers().n.to_bytes(256))
        return orjson.dumps({"keys": [{"kty": "RSA", "kid": "k", "n": modulus, "e": "AQAB"}]})

    def issue(self, audience):
        self.issued, now = self.issued + 1, int(time.time())
        claims = {"sub": CLIENT, "iss": "tests", "aud": audience, "jti": str(self.issued)}
        parts = {"alg": "RS256", "kid": "k"}, claims | {"iat": now, "exp": now + self.lifetime_s}
        signed = ".".join(b64(orjson.dumps(part)) for part in parts)
        signature = self.key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())
        return {"access_token": f"{signed}.{b64(signature)}", "expires_in": self.lifetime_s}


class TokenHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        known = list(map(unquote_plus, login.split(":"))) == [CLIENT, CLIENT_SECRET]
        status, answer = 401, {"error": "invalid_client", "error_description": login}
        if self.server.instead:
            status, answer = self.server.instead
        elif known and form["grant_type"] == "client_credentials":
            status, answer = 200, self.server.issue(form.get("audience") or form["scope"])
        self.send_response(status)
        self.send_header("Location", self.path)
        self.end_headers()
        self.wfile.write(orjson.dumps(answer))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    tokens._oauth_tokens.cache_clear()
    with TokenServer() as started:
        threading.Thread(target=started.serve_forever, args=[0.02], daemon=True).start()
        yield started
        started.shutdown()


def provider(**settings):
    return connection(make_settings(**settings))["sasl_oauth_token_provider"]


async def test_a_token_is_shared_renewed_early_and_outlasts_its_server(server, monkeypatch):
    now, source = time.time(), provider(**server.settings, kafka_extensions="a=b=c,pool=p-1")
    assert source.extensions() == {"a": "b=c", "pool": "p-1"}

    async def token_at(seconds):
        monkeypatch.setattr(time, "time", lambda: now + seconds)
        return await provider(**server.settings, kafka_extensions="a=b=c,pool=p-1").token()

    assert await token_at(0) == await token_at(1799) != (second := await token_at(1801))
    server.instead = 503, {}
    assert await token_at(5000) == second
    with pytest.raises(KafkaConnectionError, match="HTTP 503"):
        await token_at(5401)
    server.instead = None
    assert await token_at(5403) != second
    assert server.issued == 3


async def test_the_audience_is_asked_for(server):
    claims = (await provider(**server.settings, kafka_audience="https://a/?b").token()).split(".")[
        1
    ]
    assert orjson.loads(base64.urlsafe_b64decode(claims + "=="))["aud"] == "https://a/?b"


@pytest.mark.parametrize(
    "answer",
    [(302, {}), (200, []), (200, {"access_token": "a\x01b=c"}), (200, {"access_token": 1})],
)
async def test_an_answer_without_a_usable_token_is_refused(server, answer):
    server.instead = answer
    with pytest.raises(KafkaConnectionError, match=rf"gave no token \(HTTP {answer[0]}\)"):
        await provider(**server.settings).token()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"kafka_mechanism": "OAUTHBEARER"}, "kafka_protocol"),
        ({"kafka_mechanism": "OAUTHBEARER", "kafka_protocol": "SASL_SSL"}, "kafka_token_url"),
        ({"kafka_mechanism": "AWS_MSK_IAM", "kafka_protocol": "SASL_PLAINTEXT"}, "SASL_SSL"),
        ({"kafka_mechanism": "AWS_MSK_IAM", "kafka_protocol": "SASL_SSL"}, "kafka_aws_region"),
    ],
)
def test_a_missing_setting_is_named(aws, settings, named):
    with pytest.raises(UsageError, match=named):
        provider(**settings)


@pytest.mark.servers
@pytest.mark.slow
def test_a_worker_scores_through_expiring_tokens_on_a_broker_that_checks_them(
    server, redis_server, tmp_path, prefix
):
    port, keys = free_port(), tmp_path / "jwks.json"
    keys.write_bytes(server.jwks())
    oauth, listener = "org.apache.kafka.common.security.oauthbearer", "listener.name.sasl_plaintext"
    kafka = KafkaServer(
        tmp_path / "kafka",
        listeners={"SASL_PLAINTEXT": port},
        java_options=[f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}"],
        properties={
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            "connections.max.reauth.ms": 3_600_000,  # a session then ends with its token
            "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.expected.issuer": "tests",
            f"{listener}.oauthbearer.sasl.jaas.config": f"{oauth}.OAuthBearerLoginModule required;",
            f"{listener}.oauthbearer.sasl.server.callback.handler.class": (
                f"{oauth}.OAuthBearerValidatorCallbackHandler"
            ),
        },
    )
    server.lifetime_s = 12
    with kafka, System(kafka.address, redis_server.url, tmp_path, prefix) as system:
        system.settings.update(server.settings, broker=f"127.0.0.1:{port}", kafka_extensions="a=b")
        (worker,) = system.start_workers()
        events = []
        for day in range(3):
            events += rated(f"b{day}", "shop", 5, MARCH_1 + day * DAY)
            system.run("publish", system.save(events[-2:]))
            system.wait_for_hidden("shop", 60, ratings=day + 1)
            # The second wait is an outage of the token server, longer than any token lasts.
            server.instead = (503, {}) if day == 1 else None
            time.sleep(server.lifetime_s + 2 if day < 2 else 0)
            server.instead = None
        system.watermark(MARCH_1 + 3 * DAY)
        system.wait()
        assert system.export() == system.replay(system.save(events))
        assert system.stop_worker(worker) == 0
        assert "gave no token (HTTP 503)" in worker.log.read_text()
        for wrong, named in (
            ({"kafka_password": "wrong-hunter2"}, "HTTP 401, invalid_client"),
            ({"kafka_token_url": f"http://127.0.0.1:{free_port()}/"}, "cannot reach the token"),
            ({"kafka_scope": "another"}, "Kafka refused the token"),
        ):
            said = system.run("status", status=1, **wrong).stderr
            assert (named in said, said.count("\n")) == (True, 1), said
            assert "hunter2" not in said + worker.log.read_text()


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Made-up keys, and no way for the signer to look for others."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    tokens._msk_tokens.cache_clear()


def signature_v4(host, query, secret):
    scope = query["X-Amz-Credential"].partition("/")[2]
    canonical = urlencode(sorted(query.items()), quote_via=quote)
    request = f"GET\n/\n{canonical}\nhost:{host}\n\nhost\n{hashlib.sha256().hexdigest()}"
    digest, key = hashlib.sha256(request.encode()).hexdigest(), f"AWS4{secret}".encode()
    for part in (*scope.split("/"), f"AWS4-HMAC-SHA256\n{query['X-Amz-Date']}\n{scope}\n{digest}"):
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex()


@pytest.mark.parametrize(
    "place",
    [
        {"broker": "b-1.shop.abc123.c2.kafka.eu-west-1.amazonaws.com:9098"},
        {"broker": "boot-abc.c1.kafka-serverless.eu-west-1.amazonaws.com:9098"},
        {"kafka_aws_region": "eu-west-1"},
    ],
)
async def test_an_msk_token_is_signed_for_the_brokers_region(aws, place):
    """No connection is made."""
    arguments = connection(
        make_settings(kafka_protocol="SASL_SSL", kafka_mechanism="AWS_MSK_IAM", **place)
    )
    assert arguments["sasl_mechanism"] == "OAUTHBEARER"
    token = await arguments["sasl_oauth_token_provider"].token()
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = dict(parse_qsl(url.query))
    del query["User-Agent"]
    assert (url.netloc, query["Action"]) == (
        "kafka.eu-west-1.amazonaws.com",
        "kafka-cluster:Connect",
    )
    assert query.pop("X-Amz-Signature") == signature_v4(url.netloc, query, "made-up-secret")
