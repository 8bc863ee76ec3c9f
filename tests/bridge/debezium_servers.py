"""Real PostgreSQL, MariaDB, Apicurio Registry, and Kafka Connect with Debezium, on loopback.

`debezium.sha256` lists what Maven resolves for org.apache.kafka:connect-runtime, Debezium's
connectors for both databases, its debezium-storage-file, Apicurio's converter and slf4j-simple.
"""

import hashlib
import os
import shutil
import signal
import subprocess
import tarfile
import tempfile
import urllib.request
import zlib
from pathlib import Path

import orjson
from jgo.constants import MAVEN_CENTRAL_URL

from repstream.local import binaries, jars
from repstream.local.ports import HOST, free_port
from repstream.local.program import Server
from tests.support.servers import require_program, wait_for

_JSON = "org.apache.kafka.connect.json.JsonConverter"
_SMALL_JVM = "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"
_APICURIO = "2.6.13.Final", "3cda1b34aa020fb4ac4dd6a66018d757e81e437f97e20a1f92d366b70091c6ba"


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
        options += ["-c", "log_min_messages=panic"]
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

    def connector(self, name, schema):
        return {
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "database.user": "shop",
            "database.dbname": "postgres",
            "plugin.name": "pgoutput",
            "slot.name": name,
            "slot.drop.on.stop": True,
            "publication.name": name,
            "schema.include.list": schema,
        }


class MariaDB(Server):
    name = "MariaDB"

    def _prepare(self):
        own = ["--no-defaults", f"--datadir={self.folder / 'data'}"]
        own += ["--user=root"] * (os.geteuid() == 0)
        install = require_program("mariadb-install-db")
        self._run_to_end([install, *own, "--auth-root-authentication-method=normal"])
        place = [f"--bind-address={HOST}", f"--port={self.port}", "--socket=socket"]
        server = shutil.which("mariadbd") or "/usr/sbin/mariadbd"
        return [server, *own, *place, "--log-bin", "--binlog-format=ROW", "--server-id=1"]

    def answers(self):
        return subprocess.run(self._client(), input="", capture_output=True).returncode == 0

    def run(self, statements):
        printed = subprocess.check_output(self._client(), input=statements, text=True)
        return [line.split("\t") for line in printed.splitlines()]

    def connector(self, name, schema):
        return {
            "connector.class": "io.debezium.connector.mariadb.MariaDbConnector",
            "database.user": "root",
            "database.server.id": 2 + zlib.crc32(name.encode()) % 10**6,
            "database.include.list": schema,
            "schema.history.internal": "io.debezium.storage.file.history.FileSchemaHistory",
            "schema.history.internal.file.filename": str(self.folder / f"{name}.history"),
            "include.schema.changes": False,
        }

    def _client(self):
        place = ["-h", HOST, "-P", str(self.port), "-u", "root"]
        return [require_program("mariadb"), "--no-defaults", *place, "-BN"]


class Apicurio(Server):
    """A registry with Confluent's routes. Confluent's own server is not on Maven Central."""

    name = "Apicurio Registry"

    @property
    def url(self):
        return f"http://{self.address}/apis/ccompat/v7"

    def _prepare(self):
        (version, sha256), app = _APICURIO, "apicurio-registry-app"
        if not (packed := jars.cache_folder() / f"{app}-{version}-all.tar.gz").exists():
            url = f"{MAVEN_CENTRAL_URL}/io/apicurio/{app}/{version}/{packed.name}"
            shutil.move(urllib.request.urlretrieve(url)[0], packed)
        assert hashlib.sha256(packed.read_bytes()).hexdigest() == sha256
        with tarfile.open(packed) as archive:
            archive.extractall(self.folder, filter="data")
        place = f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={self.port}"
        runner = self.folder / f"{app}-{version}-runner.jar"
        return [binaries.java(), *_SMALL_JVM, *place, "-jar", runner]

    def answers(self):
        return _answers(f"{self.url}/subjects")

    def converters(self):
        """A connector's properties for Avro, framed as Confluent's converter would."""
        own = {
            "url": f"http://{self.address}/apis/registry/v2",
            **{"auto-register": True, "as-confluent": True},
            **{"use-id": "contentId", "headers.enabled": False},
        }
        found = {"schema.name.adjustment.mode": "avro"}
        for part in ("key.converter", "value.converter"):
            found[part] = "io.apicurio.registry.utils.converter.AvroConverter"
            found |= {f"{part}.apicurio.registry.{name}": own[name] for name in own}
        return found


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
        main = "org.apache.kafka.connect.cli.ConnectStandalone"
        return [binaries.java(), *_SMALL_JVM, "-cp", os.pathsep.join(map(str, paths)), main, config]

    def answers(self):
        return _answers(f"http://{self.address}/health")

    def capture(self, database, name, schema="public", **more):
        """The schema's tables go to topics under `name`, of three partitions each."""
        config = {
            **database.connector(name, schema),
            "database.hostname": HOST,
            "database.port": database.port,
            "topic.prefix": name,
            "topic.creation.default.partitions": 3,
            "topic.creation.default.replication.factor": 1,
            **more,
        }
        self._ask("POST", "", {"name": name, "config": config})

    def remove(self, name):
        self._ask("DELETE", f"/{name}")

    def _ask(self, method, path, body=None):
        request = urllib.request.Request(
            f"http://{self.address}/connectors{path}",
            body and orjson.dumps(body),
            {"Content-Type": "application/json"},
            method=method,
        )
        urllib.request.urlopen(request, timeout=120).close()


def _answers(url):
    try:
        urllib.request.urlopen(url, timeout=2).close()
    except OSError:
        return False
    return True
