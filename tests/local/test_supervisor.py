import re

import pytest

from repstream.config import load_settings, make_settings
from repstream.errors import RepstreamError, UsageError
from repstream.local.commands import Command, environment_for
from repstream.local.supervisor import Supervisor
from tests.support.servers import wait_for


class Script(Command):
    """A shell script in a command's place. It is ready once it has said so."""

    def __init__(self, logs, script, name="child"):
        super().__init__(name, [], make_settings(), logs, restart_words=["--again"])
        self.script = script

    def _prepare(self):
        return ["/bin/sh", "-c", self.script, *map(str, super()._prepare())]

    def answers(self):
        return self.last_words().startswith("up")


def tend_until(supervisor, condition):
    wait_for(lambda: supervisor.tend() or condition(), 20)


def test_a_child_that_exits_is_restarted_ever_more_slowly_with_its_reason(tmp_path):
    notes = []
    child = Script(tmp_path, 'echo "up $*"; sleep 0.5; echo lost the broker; exit 1')
    with Supervisor(notes.append) as supervisor:
        supervisor.start([child])
        tend_until(supervisor, lambda: "restarting it in 1 s" in "".join(notes))
    restarts = re.findall(r"status 1 after saying: lost the broker .* in (\S+) s", "\n".join(notes))
    assert restarts == ["0.5", "1"]
    runs = re.findall("up .*", child.log.read_text())
    assert [run.endswith("--again") for run in runs] == [False, True]


def test_a_child_that_never_works_is_given_up_without_its_restart_words(tmp_path):
    child = Script(tmp_path, 'echo "failing $*"; exit 1')
    with pytest.raises(RepstreamError, match="status 1"), Supervisor([].append) as supervisor:
        supervisor.start([child])
    assert child.log.read_text().count("failing") == 3
    assert "--again" not in child.log.read_text()


def test_a_refusal_stops_everything_with_its_own_line(tmp_path):
    notes = []
    server = Script(tmp_path, "echo up; exec sleep 60", "server")
    supervisor = Supervisor(notes.append)
    supervisor.start([server])
    with pytest.raises(UsageError, match=r"^child: no such tick$"), supervisor:
        supervisor.start([Script(tmp_path, "echo noise; echo 'repstream: no such tick'; exit 2")])
    assert notes == []
    assert not server.running


def test_stages_stop_last_first(tmp_path):
    def script(name, delay):
        leave = f"sleep {delay}; echo {name} >> {tmp_path}/order; exit"
        return Script(tmp_path, f"trap '{leave}' TERM; echo up; sleep 60 & wait", name)

    with Supervisor([].append) as supervisor:
        supervisor.start([script("server", 0)])
        supervisor.start([script("worker", 0.3)])
    assert (tmp_path / "order").read_text().split() == ["worker", "server"]


def test_a_working_childs_log_is_passed_on(tmp_path):
    notes = []
    script = f"echo up; until [ -e {tmp_path}/go ]; do sleep 0.05; done; echo late; echo {{}}"
    with Supervisor(notes.append) as supervisor:
        supervisor.start([Script(tmp_path, f"{script}; exec sleep 60")])
        (tmp_path / "go").touch()
        tend_until(supervisor, lambda: len(notes) == 2)
    assert notes == ["child: late", "{}"]


def test_a_child_reads_back_exactly_the_settings_it_was_given(monkeypatch):
    settings = make_settings(scale="-10..10", tick="90s", theta=7.25, shared_draw="yes", secret="é")
    monkeypatch.setenv("REPSTREAM_WINDOW", "1d")
    monkeypatch.setattr("os.environ", environment_for(settings))
    assert load_settings() == settings


def test_a_child_that_cannot_stop_without_its_server_is_killed_and_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr("repstream.local.supervisor._SLOW_STOP_S", 0.2)
    notes, server = [], Script(tmp_path, "echo up; exec sleep 60", "server")
    worker = Script(tmp_path, "trap '' TERM; echo up; sleep 60", "worker")
    with Supervisor(notes.append) as supervisor:
        supervisor.start([server])
        supervisor.start([worker])
        server.kill()
    assert notes == ["killing worker: server is down"]
    assert not worker.running
