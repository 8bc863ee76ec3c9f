"""The console without its servers, or without its tokens."""

import asyncio

import httpx
import pytest
import redis

from repstream.cli.main import main
from repstream.config import make_settings
from repstream.console.app import create_app
from repstream.console.badge import badge
from repstream.errors import UsageError
from repstream.settings.kinds import Scale
from tests.support.admin import Admin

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


@pytest.mark.servers
async def test_an_empty_redis_is_not_taken_for_an_answer(console, redis_server, prefix):
    api = console("r", redis=redis_server.url, prefix=prefix, read_token="r")
    of_a_seller = (f"sellers/s{part}" for part in ("", "/summary", "/badge.svg", "/hidden"))
    for path in (*of_a_seller, "items/i", "best", "ranking"):
        answer = await api.get(f"/v1/{path}")
        assert (answer.status_code, answer.headers["cache-control"]) == (503, "no-store"), path
    assert (await api.get("/v1/next_close")).json()["stale"] is True


@pytest.mark.parametrize(
    ("public", "is_sum", "figure", "colour"),
    [
        ({"score": 0.95, "stars": 3.9}, False, "★ 3.9", "#8a6100"),
        ({"score": 0.75, "stars": 4.3}, False, "★ 4.3", "#1a7f4b"),
        ({"score": 0.75, "stars": 3.96}, False, "★ 4.0", "#1a7f4b"),
        ({"score": 0.5}, False, "50%", "#b3372c"),
        ({"score": 44.93}, True, "44.9 points", "#66707c"),
    ],
)
def test_a_badges_colour_follows_its_figure(public, is_sum, figure, colour):
    picture = badge(None, public | {"ratings_at_least": 5}, Scale(1, 5), is_sum)
    assert f">{figure} · 5+ ratings<" in picture
    assert colour in picture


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


@pytest.mark.parametrize(
    ("token", "rights", "moderating", "erasing"),
    [
        ("w", "kim:read,*:read", 503, 503),  # 503: allowed, and then Kafka is down
        ("k", "", 503, 503),
        ("k", "lee:read", 503, 503),
        ("k", "KIM:moderate", 503, 403),
        ("k", "kim:erase", 403, 503),
        ("k", "kim:moderate + erase", 503, 503),
        ("k", "kim:read", 403, 403),
        ("k", "*:moderate,lee:erase", 503, 403),
    ],
)
async def test_reading_moderating_and_erasing_are_parted(
    console, token, rights, moderating, erasing
):
    api = console(token, write_token="w", moderator_tokens="Kim:k,lee:l", rights=rights)
    session = (await api.get("/v1/session")).json()
    assert (session["may_write"], session["may_erase"]) == (moderating != 403, erasing != 403)
    ban, erase = ({"type": kind, "user": "x"} for kind in ("ban", "erase"))
    for orders, status in (
        ([ban], moderating),
        ([erase], erasing),
        ([ban, erase], min(moderating, erasing)),
    ):
        sent = await api.post("/v1/orders", json=BAN | {"by": "pat", "orders": orders})
        assert sent.status_code == status
    on_case = await api.post("/v1/orders", json=BAN | {"by": "pat", "orders": [erase], "case": "c"})
    assert on_case.status_code == min(moderating, erasing)
    decision = {"by": "pat", "decision": "dismissed", "note": "x"}
    assert (await api.post("/v1/cases/c/decision", json=decision)).status_code == moderating


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"moderator_tokens": "kim:k", "rights": "kin:read"}, "kin, who has no token"),
        ({"moderator_tokens": "kim:k", "rights": "kim:write"}, "kim:write"),
        ({"moderator_tokens": "kim:k", "rights": "kim:read,Kim:erase"}, "once"),
        ({"proxy_header": "X-User", "rights": "*:read"}, "proxy_secret"),
        ({"proxy_header": "X-User", "proxy_secret": "s" * 16}, "rights"),
    ],
)
def test_a_slip_in_the_rights_is_refused_at_the_start(console, settings, cause):
    with pytest.raises(UsageError, match=cause):
        console(**settings)


async def test_a_name_counts_only_from_the_proxy(console):
    proof = ("x-repstream-proxy-secret", "s" * 16)
    api = console(proxy_header="X-User", proxy_secret=proof[1], rights="zoë:moderate")
    for headers, status in [
        ([("x-user", "Zoë".encode()), proof], 200),
        ([("x-user", "Zoë".encode())], 401),
        ([("x-user", "Zoë".encode()), (proof[0], "t" * 16)], 401),
        ([("x-user", "Zoë".encode()), ("x-user", "lee"), proof], 401),
        ([proof], 401),
        ([("x-user", "lee"), proof], 403),
    ]:
        assert (await api.get("/v1/session", headers=headers)).status_code == status, headers
    off = console(read_token="r", proxy_secret=proof[1], rights="*:read")
    assert (await off.get("/v1/session", headers=[("x-user", "zoe"), proof])).status_code == 401


async def test_a_body_of_another_type_gets_415(console):
    for kind in ("text/plain", "application/x-www-form-urlencoded", None):
        headers = {"content-type": kind} if kind else {}
        answer = await console().post("/v1/scores", content=b'{"sellers":[]}', headers=headers)
        assert (answer.status_code, "application/json" in answer.json()["error"]) == (415, True)


@pytest.mark.servers
async def test_it_brings_no_topic_back(console, system):
    api = console("w", write_token="w", broker=system.broker, prefix=system.prefix)
    Admin(system).create("control")  # a worker has run here
    refused = await api.post("/v1/orders", json=BAN)
    assert (refused.status_code, "moderation was deleted" in refused.json()["error"]) == (503, True)
    for route in ("audit", "rejected", "orders"):
        assert (await api.get(f"/v1/{route}")).status_code == 200
    assert system.topics().keys() == {"control"}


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
