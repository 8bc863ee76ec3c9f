"""Real PostgreSQL, and real Kafka Connect with Debezium's connector, on loopback.

`debezium.sha256` lists what Maven resolves for org.apache.kafka:connect-runtime,
io.debezium:debezium-connector-postgres and org.slf4j:slf4j-simple.
"""

import os
import shutil
import signal
import subprocess
import tempfile
import urllib.request
from pathlib import Path

import orjson

from repstream.local import binaries, jars
from repstream.local.ports import HOST, free_port
from repstream.local.program import Server
from tests.support.servers import require_program, wait_for

_JSON = "org.apache.kafka.connect.json.JsonConverter"


class Postgres:
    def __enter__(self):
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        self._bin = Path(debian[-1] if debian else require_program("initdb")).resolve().parent
        self._folder, self.port = Path(tempfile.mkdtemp(prefix="repstream-postgres-")), free_port()
        user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        if user:
            shutil.chown(self._folder, user)
        how = {"user": user, "cwd": self._folder, "stdout": subprocess.DEVNULL}
        create = ["initdb", "-D", "data", "-U", "shop", "-A", "trust", "--no-sync", "--no-locale"]
        subprocess.run([self._bin / create[0], *create[1:], "-E", "UTF8"], check=True, **how)
        options = ["-h", HOST, "-p", str(self.port), "-k", "", "-F", "-c", "wal_level=logical"]
        self._server = subprocess.Popen([self._bin / "postgres", "-D", "data", *options], **how)
        ready = [self._bin / "pg_isready", "-q", "-h", HOST, "-p", str(self.port), "-U", "shop"]
        wait_for(lambda: subprocess.run([*ready, "-d", "postgres"]).returncode == 0)
        return self

    def __exit__(self, *_):
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait()
        shutil.rmtree(self._folder)

    def run(self, statements):
        """What they print, as rows of text."""
        url = f"postgresql://shop@{HOST}:{self.port}/postgres"
        command = [self._bin / "psql", url, "-XqAt", "-v", "ON_ERROR_STOP=1"]
        printed = subprocess.check_output(command, input=statements, text=True)
        return [line.split("|") for line in printed.splitlines()]


class Connect(Server):
    name = "Kafka Connect"

    def __init__(self, folder, broker):
        super().__init__(folder)
        self._broker = broker

    def _prepare(self):
        pins = (line.split() for line in Path(__file__).with_name("debezium.sha256").open())
        paths = jars.fetch([jars.Jar(sha256, *name.split(":")) for sha256, name in pins])
        properties = {
            "bootstrap.servers": self._broker,
            "listeners": f"http://{self.address}",
            "key.converter": _JSON,
            "value.converter": _JSON,
            "offset.storage.file.filename": self.folder / "offsets",
            "plugin.discovery": "service_load",
        }
        config = self.folder / "connect.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        java = [binaries.java(), "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        main = "org.apache.kafka.connect.cli.ConnectStandalone"
        return [*java, "-cp", os.pathsep.join(map(str, paths)), main, config]

    def answers(self):
        try:
            self._ask("health")
        except OSError:
            return False
        return True

    def capture(self, database, name, **more):
        """The tables go to topics under `name`, of three partitions each."""
        config = {
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "database.hostname": HOST,
            "database.port": database.port,
            "database.user": "shop",
            "database.dbname": "postgres",
            "plugin.name": "pgoutput",
            "slot.name": name,
            "publication.name": name,
            "topic.prefix": name,
            "topic.creation.default.partitions": 3,
            "topic.creation.default.replication.factor": 1,
            **more,
        }
        self._ask("connectors", {"name": name, "config": config})

    def _ask(self, path, body=None):
        request = urllib.request.Request(
            f"http://{self.address}/{path}",
            body and orjson.dumps(body),
            {"Content-Type": "application/json"},
        )
        urllib.request.urlopen(request, timeout=120 if body else 2).close()
