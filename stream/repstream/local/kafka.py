"""Runs a node of Apache Kafka on loopback."""

import base64
import os
import socket
import struct
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from repstream.local import binaries, jars
from repstream.local.ports import HOST, free_port
from repstream.local.program import Server

_JAVA_OPTIONS = (
    "-Xmx1g",
    "-Xms128m",
    # The simple collector and the quick compiler leave a small machine's cores to the workers.
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    "--enable-native-access=ALL-UNNAMED",
    "-XX:+IgnoreUnrecognizedVMOptions",  # Java before 23 lacks the next one
    "--sun-misc-unsafe-memory-access=allow",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
)
_PROPERTIES = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "log.retention.ms": "-1",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.min.isr": "1",
    "log.cleaner.dedupe.buffer.size": "16777216",
    # A node serves clients only after a few heartbeats, and after a crash, once its session ends.
    "broker.heartbeat.interval.ms": "250",
    "broker.session.timeout.ms": "6000",
}
# Metadata, version 1, with no client id and no topics. The reply starts with the live brokers.
_METADATA_REQUEST = struct.pack(">ihhihi", 14, 3, 1, 0, -1, 0)


class KafkaServer(Server):
    """One KRaft node, with a plaintext listener at `address`.

    `properties` override the server's. `listeners` adds ports by security protocol, such as
    `{"SASL_SSL": 9094}`. `format_arguments` go to the storage tool, such as `--add-scram`.
    """

    name = "Kafka"

    def __init__(
        self,
        folder: Path | str,
        port: int | None = None,
        *,
        properties: Mapping[str, object] | None = None,
        listeners: Mapping[str, int] | None = None,
        format_arguments: Sequence[str] = (),
        java_options: Sequence[str] = (),
    ) -> None:
        super().__init__(folder, port)
        self.properties = dict(properties or {})
        self.node_id = 1
        self.controller_port = free_port()
        self.quorum: Sequence[KafkaServer] = [self]  # the nodes of its cluster
        self.cluster_id = base64.b32encode(uuid.uuid4().bytes).decode()[:21] + "A"
        self._listeners = {"PLAINTEXT": self.port, **(listeners or {})}
        self._format_arguments = format_arguments
        self._java = [str(binaries.java()), *_JAVA_OPTIONS, *java_options]

    def answers(self) -> bool:
        try:
            with socket.create_connection((HOST, self.port), timeout=1) as connection:
                connection.sendall(_METADATA_REQUEST)
                with connection.makefile("rb") as reply:
                    (size,) = struct.unpack(">i", reply.read(4))
                    return HOST.encode() + struct.pack(">i", self.port) in reply.read(size)
        except (OSError, struct.error):
            return False

    def _prepare(self) -> list[str | Path]:
        classpath = os.pathsep.join(map(str, jars.fetch(jars.pinned_jars())))
        java = [*self._java, "-cp", classpath]
        config = self.folder / "server.properties"
        lines = (f"{name}={_escape(value)}\n" for name, value in self._all_properties().items())
        config.write_text("".join(lines), encoding="ascii")
        if not (self.folder / "data" / "meta.properties").exists():
            tool = ["kafka.tools.StorageTool", "format", "--cluster-id", self.cluster_id]
            self._run_to_end([*java, *tool, "--config", config, *self._format_arguments])
        return [*java, "kafka.Kafka", config]

    def _all_properties(self) -> dict[str, object]:
        listeners = ",".join(f"{kind}://{HOST}:{port}" for kind, port in self._listeners.items())
        protocols = ",".join(f"{kind}:{kind}" for kind in self._listeners)
        voters = (f"{node.node_id}@{HOST}:{node.controller_port}" for node in self.quorum)
        replicas = min(3, len(self.quorum))
        return {
            **_PROPERTIES,
            "node.id": self.node_id,
            "log.dirs": self.folder / "data",
            "controller.quorum.voters": ",".join(voters),
            "listeners": f"{listeners},CONTROLLER://{HOST}:{self.controller_port}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            "offsets.topic.replication.factor": replicas,
            "transaction.state.log.replication.factor": replicas,
            **self.properties,
        }


def _escape(value: object) -> str:
    """Java reads a properties file as Latin-1, with escapes for UTF-16 units."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    units = (unit for (unit,) in struct.iter_unpack(">H", text.encode("utf-16-be")))
    return "".join(
        chr(unit) if 32 <= unit < 127 and chr(unit) != "\\" else f"\\u{unit:04x}" for unit in units
    )
