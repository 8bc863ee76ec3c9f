"""The console behind real nginx, set up as the manual says."""

import socket
import subprocess
import time
from urllib.parse import quote, urlsplit

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.console import ODD_IDS, PROXY_SECRET
from tests.support.manual import blocks
from tests.support.servers import require_program, wait_for

pytestmark = pytest.mark.servers
CONFIG = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t;
    scgi_temp_path t;
    server { listen 127.0.0.1:%d; %s }
}
"""
PAT = "pat@corp.example", "password-of-pat"


@pytest.fixture(scope="module")
def proxy(market, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nginx")
    (location,) = blocks("docs/console.md", "nginx")
    location = location.replace("http://127.0.0.1:8080", market.url.rstrip("/"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "nginx.conf").write_text(
        CONFIG % (port, location.replace("LONG-RANDOM", PROXY_SECRET))
    )
    (folder / "staff.htpasswd").write_text(f"{PAT[0]}:{{PLAIN}}{PAT[1]}\n")
    command = [require_program("nginx"), "-p", folder, "-c", folder / "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as nginx:
        try:
            wait_for(lambda: (folder / "nginx.pid").exists() or nginx.poll())
            yield f"http://127.0.0.1:{port}/reputation/"
        finally:
            nginx.terminate()


def test_a_prefix_ids_with_slashes_head_and_the_proxys_name(market, proxy):
    with httpx.Client(base_url=proxy, auth=PAT, timeout=60, trust_env=False) as api:
        for seller in set(ODD_IDS) - {".", ".."}:
            path = f"v1/sellers/{quote(seller, safe='')}"
            assert api.get(path).json() == market.public(seller)
            assert api.get(f"{path}/hidden").json() == market.hidden(seller)
        head, whole = api.head("v1/sellers/shop"), api.get("v1/sellers/shop")
        assert (head.status_code, head.content) == (200, b"")
        assert head.headers["content-length"] == str(len(whole.content))
        assert api.get("openapi.json").json()["servers"] == [{"url": "/reputation"}]

        claimed = {"x-forwarded-user": "Lee"}
        assert api.get("v1/session", headers=claimed).json()["name"] == PAT[0]
        assert api.get(f"{market.url}v1/session", headers=claimed).status_code == 401
        for kind, status in (("ban", 202), ("unban", 202), ("erase", 403)):
            body = {"reason": "by proxy", "orders": [{"type": kind, "user": "proxied"}]}
            assert api.post("v1/orders", json=body).status_code == status
        entries = api.get("v1/audit?search=proxied").json()["entries"]
        assert [(each["by"], each["signed_in"]) for each in entries] == [(PAT[0], True)] * 2


def test_the_page_opens_under_the_prefix_without_a_token(proxy, people):
    page = people(http_credentials={"username": PAT[0], "password": PAT[1]})
    page.goto(f"{proxy}#/seller?id=a%2Fhidden")
    expect(page.locator("h1")).to_have_text("a/hidden")
    expect(page.locator("tbody tr").first).to_be_visible()
    expect(page.locator("#mode")).to_have_text(PAT[0])
    expect(page.get_by_role("button", name="Sign out")).to_be_hidden()


@pytest.mark.slow
def test_an_idle_connection_outlasts_a_load_balancers_minute(market):
    with socket.create_connection(("127.0.0.1", urlsplit(market.url).port), 30) as kept:
        for pause_s in (0, 62):
            time.sleep(pause_s)
            kept.sendall(b"HEAD /healthz HTTP/1.1\r\nhost: console\r\n\r\n")
            assert kept.recv(4096).startswith(b"HTTP/1.1 200")
