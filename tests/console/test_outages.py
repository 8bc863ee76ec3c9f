"""The console without its servers, or without its tokens."""

import asyncio

import httpx
import pytest
import redis

from repstream.cli.main import main
from repstream.config import make_settings
from repstream.console.app import create_app
from repstream.errors import UsageError

BAN = {"by": "kim", "reason": "why", "orders": [{"type": "ban", "user": "x"}]}


@pytest.fixture
def console(dead):
    def make(token=None, **settings):
        app = create_app(make_settings(**{"broker": dead, "redis": f"redis://{dead}", **settings}))
        headers = {} if token is None else {"authorization": f"Bearer {token}".encode()}
        transport = httpx.ASGITransport(app)
        return httpx.AsyncClient(transport=transport, base_url="http://console", headers=headers)

    return make


@pytest.mark.servers
async def test_public_scores_outlast_kafka_and_a_crowd(console, redis_server, prefix):
    score = '{"seller":"s","as_of":"2024-01-01T00:00:00Z","score":0.5,"ratings_at_least":1}'
    with redis.Redis.from_url(redis_server.url) as cache:
        cache.set(f"{prefix}:public:seller:s", score)
    api = console("w", redis=redis_server.url, prefix=prefix, write_token="w")
    for failed in (await api.get("/v1/status"), await api.post("/v1/orders", json=BAN)):
        assert (failed.status_code, "Kafka" in failed.json()["error"]) == (503, True)
    assert "worker" in (await api.get("/v1/sellers")).json()["error"]
    crowd = await asyncio.gather(*(api.get("/v1/sellers/s") for _ in range(300)))
    assert {answer.text for answer in crowd} == {score}
    with redis.Redis.from_url(redis_server.url) as cache:
        cache.set(f"{prefix}:public:seller:s", score.replace("}", ',"stars":4.26}'))
    assert (await api.get("/v1/sellers/s")).json()["stars"] == 4.26
    assert "★ 4.3 · 1+ ratings" in (await api.get("/v1/sellers/s/badge.svg")).text


async def test_without_redis_only_a_token_holder_learns_the_cause(console, dead):
    api = console("r", read_token="r", redis=f"redis://user:hunter2@{dead}")
    public, hidden = await api.get("/v1/sellers/s"), await api.get("/v1/sellers/s/hidden")
    assert (public.status_code, hidden.status_code) == (503, 503)
    assert dead not in public.text
    assert dead in hidden.text
    assert "hunter2" not in hidden.text
    assert (await api.get("/healthz")).status_code == 200


@pytest.mark.parametrize(
    ("tokens", "given", "reading", "writing"),
    [
        ({}, None, 403, 403),
        ({}, "", 403, 403),
        ({"read_token": "r"}, "r", 200, 403),
        ({"read_token": "r"}, "", 401, 403),
        ({"write_token": "w"}, "", 401, 401),
        ({"moderator_tokens": "kim:k, lee:l"}, "l", 200, 503),
        ({"moderator_tokens": "kim:k"}, "kim", 401, 401),
        ({"write_token": "ключ"}, "ключ", 200, 503),
    ],
)
async def test_an_unset_token_opens_nothing(console, tokens, given, reading, writing):
    api = console(given, **tokens)
    assert (await api.get("/v1/session")).status_code == reading
    assert (await api.post("/v1/orders", json=BAN)).status_code == writing


@pytest.mark.parametrize("tokens", ["secret", "kim:", "kim:secret,lee:secret", "kim:read-secret"])
def test_personal_tokens_must_tell_people_apart(console, tokens):
    with pytest.raises(UsageError, match="moderator_tokens") as raised:
        console(read_token="read-secret", moderator_tokens=tokens)
    assert "secret" not in str(raised.value)


async def test_every_answer_carries_the_content_policy(console):
    for path, status in (("/", 200), ("/page/main.js", 200), ("/page/..%2Fapp.py", 404)):
        answer = await console().get(path)
        assert answer.status_code == status
        assert answer.headers["content-security-policy"].startswith("default-src 'none'")
    assert (await console().get("/docs")).status_code == 404


def test_a_taken_port_is_one_line(dead, capsys, monkeypatch):
    monkeypatch.setattr("repstream.transport.logs.configure", lambda settings: None)
    servers = [f"--broker={dead}", f"--redis=redis://{dead}"]
    assert main(["console", "--port", dead.partition(":")[2], *servers]) == 2
    assert capsys.readouterr().err.endswith("Address already in use\n")
