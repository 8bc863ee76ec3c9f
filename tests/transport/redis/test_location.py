import pytest

from repstream.config import make_settings
from repstream.errors import UsageError
from repstream.transport.redis.connections import address
from repstream.transport.redis.location import locate


def test_a_url_gives_its_servers_and_both_logins():
    url = "rediss+sentinel://me:a%40b@one,[::1]:7/my%20set/2?sentinel_password=c+d%2F"
    found = locate(url)
    assert (found.tls, found.name, found.db) == (True, "my set", 2)
    assert found.login == {"username": "me", "password": "a@b"}
    assert found.sentinel_login == {"username": None, "password": "c+d/"}
    assert address(make_settings(redis=url)) == "one:26379,[::1]:7"
    assert locate("redis+cluster://one,two:7000/0").places == [("one", 6379), ("two", 7000)]
    assert locate("redis://one") is None


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://:hunter2@one",
        "redis+sentinel://one/name?hunter2",
        "redis+sentinel://:hun/ter2@one/name",
        "redis+cluster://:hunter2@one/3",
        "redis+cluster://:hunter2@one,,two",
        "redis+cluster://:hunter2@one:70000",
        "redis+cluster://:hun@ter2@one",
    ],
)
def test_a_wrong_url_is_refused_without_being_quoted(url):
    with pytest.raises(UsageError, match="the setting redis") as refusal:
        locate(url)
    assert "ter2" not in str(refusal.value)
