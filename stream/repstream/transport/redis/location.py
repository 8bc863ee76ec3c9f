"""Reads the URLs that name several servers: those of Redis Sentinel and Redis Cluster."""

import re
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote

from repstream.errors import UsageError

SENTINEL, CLUSTER = "sentinel", "cluster"
_FORMS = {
    SENTINEL: "redis+sentinel://[USER:PASSWORD@]HOST:PORT,.../NAME[/DB]",
    CLUSTER: "redis+cluster://[USER:PASSWORD@]HOST:PORT,...",
}
_DEFAULT_PORTS = {SENTINEL: 26379, CLUSTER: 6379}
_PATHS = {SENTINEL: r"/(?P<name>[^/]+)(/(?P<db>\d{1,5}))?/?", CLUSTER: r"(/0?)?"}
_OPTIONS = {SENTINEL: ("sentinel_username", "sentinel_password"), CLUSTER: ()}
_URL = re.compile(
    r"redis(?P<tls>s?)\+(?P<kind>sentinel|cluster)://"
    r"((?P<user>[^:@/?#]*)(:(?P<password>[^@/?#]*))?@)?"
    r"(?P<places>[^@/?#]+)(?P<path>/[^@?#]*)?(\?(?P<query>[^@#]*))?"
)
_PLACE = re.compile(r"(\[(?P<v6>[0-9a-fA-F:]+)\]|(?P<host>[\w.-]+))(:(?P<port>\d{1,5}))?")

_Login = dict[str, str | None]  # `username` and `password`, as redis-py takes them


@dataclass(frozen=True)
class Location:
    kind: str
    tls: bool
    places: list[tuple[str, int]]  # the sentinels, or some nodes of the cluster
    name: str  # of the primary that the sentinels watch
    db: int
    login: _Login = field(repr=False)
    sentinel_login: _Login = field(repr=False)


def locate(url: str) -> Location | None:
    """None for the URL of one server. Raises UsageError, which never quotes the URL."""
    kind = url.partition("://")[0].partition("+")[2]
    if not kind:
        return None
    wrong = UsageError(
        f"the setting redis must be {_FORMS[kind]}; percent-encode special characters in a password"
    )
    if not (parts := _URL.fullmatch(url)):
        raise wrong
    path = re.fullmatch(_PATHS[kind], parts["path"] or "")
    places = [_place(text, _DEFAULT_PORTS[kind]) for text in parts["places"].split(",")]
    if not path or None in places:
        raise wrong
    options = dict(parse_qsl((parts["query"] or "").replace("+", "%2B"), keep_blank_values=True))
    if options.keys() - _OPTIONS[kind]:
        known = " and ".join(_OPTIONS[kind]) or "nothing"
        raise UsageError(f"the setting redis takes {known} after its '?'")
    named = path.groupdict()
    return Location(
        kind,
        tls=bool(parts["tls"]),
        places=[each for each in places if each],
        name=unquote(named.get("name", "")),
        db=int(named.get("db") or 0),
        login=_login(unquote(parts["user"] or ""), unquote(parts["password"] or "")),
        sentinel_login=_login(options.get("sentinel_username"), options.get("sentinel_password")),
    )


def _place(text: str, default_port: int) -> tuple[str, int] | None:
    found = _PLACE.fullmatch(text)
    if not found or not 0 < (port := int(found["port"] or default_port)) < 2**16:
        return None
    return found["v6"] or found["host"], port


def _login(username: str | None, password: str | None) -> _Login:
    return {"username": username or None, "password": password or None}
