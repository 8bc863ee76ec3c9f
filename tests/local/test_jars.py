import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from repstream.errors import RepstreamError
from repstream.local import jars

CONTENT = b"classes" * 10_000
JAR = jars.Jar(hashlib.sha256(CONTENT).hexdigest(), "org.example", "broker", "1.0")


class Repository(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/org/example/broker/1.0/broker-1.0.jar" or self.server.body is None:
            self.send_error(404)
            return
        self.server.downloads += 1
        self.send_response(200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def repository(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with ThreadingHTTPServer(("127.0.0.1", 0), Repository) as server:
        server.body, server.downloads = CONTENT, 0
        server.fetch = lambda: jars.fetch([JAR], [f"http://127.0.0.1:{server.server_port}"])[0]
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_fetches_at_the_same_time_share_one_download(repository):
    with ThreadPoolExecutor(4) as pool:
        contents = list(pool.map(lambda _: repository.fetch().read_bytes(), range(4)))
    assert contents == [CONTENT] * 4
    assert repository.downloads == 1


def test_a_damaged_jar_and_the_remains_of_a_fetch_are_replaced(repository):
    repository.fetch().write_bytes(b"damaged")
    remains = jars.cache_folder() / "partial/org/example/broker/1.0/broker-1.0.jar"
    remains.parent.mkdir(parents=True)
    remains.write_bytes(CONTENT[:100])
    assert repository.fetch().read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("body", "complaint"),
    [(CONTENT.upper(), "pinned checksum"), (CONTENT[:100], "broker-1.0.jar"), (None, "cannot")],
    ids=["altered", "cut short", "absent"],
)
def test_a_bad_download_is_refused_and_not_kept(repository, body, complaint):
    repository.body = body
    with pytest.raises(RepstreamError, match=complaint):
        repository.fetch()
    assert not list(jars.cache_folder().rglob("*.jar"))


@pytest.mark.parametrize("home", [None, "/proc/none"])
def test_a_user_with_no_home_is_lent_a_cache(repository, tmp_path, monkeypatch, home):
    def unknown(uid):
        raise KeyError(uid)

    monkeypatch.setattr("os.environ", {"HOME": home} if home else {})
    monkeypatch.setattr("pwd.getpwuid", unknown)
    jars.lend_cache(tmp_path / "spare")
    assert jars._repositories()
    assert repository.fetch().parent == tmp_path / "spare/repstream/jars"
