"""The programs that `up` runs, and the settings that tie them together."""

import math
from dataclasses import dataclass, replace

from repstream.errors import UsageError
from repstream.local.commands import Command
from repstream.local.folder import Folder
from repstream.local.kafka import KafkaServer
from repstream.local.ports import HOST, free_port, require_free
from repstream.local.redis import RedisServer
from repstream.settings import Settings

DEMO_PREFIX = "repstream-demo"


@dataclass(frozen=True)
class Ports:
    kafka: int
    redis: int
    console: int | None

    def require_free(self) -> None:
        users = {"Kafka": self.kafka, "Redis": self.redis, "the console": self.console}
        wanted = {user: port for user, port in users.items() if port is not None}
        if len(set(wanted.values())) < len(wanted):
            raise UsageError("--kafka-port, --redis-port and --console-port must differ")
        for user, port in wanted.items():
            flag = f"--{user.split()[-1].lower()}-port"
            require_free(port, user, f"; choose another with {flag}, or 0 for any free one")


class Stack:
    def __init__(self, folder: Folder, ports: Ports, settings: Settings) -> None:
        self.kafka = KafkaServer(folder.part("kafka"), ports.kafka)
        self.redis = RedisServer(folder.part("redis"), ports.redis)
        self.logs = folder.part("logs")
        self.settings = replace(
            settings,
            broker=self.kafka.address,
            redis=self.redis.url,
            kafka_protocol="PLAINTEXT",
            redis_ca_file="",
            secret=settings.secret or folder.key("secret"),
            read_token=settings.read_token or folder.key("read_token"),
            write_token=settings.write_token or folder.key("write_token"),
        )

    def worker(self, number: int) -> Command:
        settings = self._with_metrics(f"worker-{number}", number)
        worker = Command(
            f"worker-{number}",
            ["worker"],
            settings,
            self.logs,
            health=(settings.metrics_address, "/readyz"),
            restart_words=["--adopt"],
        )
        # Restoring takes as long as the state is large, and a worker that stalls exits by itself.
        worker.start_patience_s = math.inf
        return worker

    def console(self, port: int, *, demo: bool = False) -> Command:
        words = ["console", "--port", str(port), *(["--demo"] if demo else [])]
        settings = replace(self.settings, metrics_address="")
        return Command("console", words, settings, self.logs, health=(f"{HOST}:{port}", "/healthz"))

    def automod(self, workers: int) -> Command:
        settings = self._with_metrics("automod", workers + 1)
        health = settings.metrics_address, "/metrics"
        return Command("automod", ["automod"], settings, self.logs, health=health)

    def _with_metrics(self, name: str, number: int) -> Settings:
        """Only the console needs the tokens."""
        bare = replace(self.settings, read_token="", write_token="", moderator_tokens="")
        return replace(bare, metrics_address=self._metrics_address(name, number))

    def _metrics_address(self, name: str, number: int) -> str:
        """Processes count up from the port of `metrics_address`, or take any free ones."""
        if not self.settings.metrics_address:
            return f"{HOST}:{free_port()}"
        host, _, first = self.settings.metrics_address.rpartition(":")
        port = int(first) + number - 1
        if not 0 < port <= 65535:
            raise UsageError(f"metrics_address leaves no port for {name}")
        require_free(port, name, "; change the setting metrics_address")
        return f"{host}:{port}"
