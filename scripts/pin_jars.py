"""Rewrites the list of Kafka's jars and their checksums. Run it after changing ROOTS."""

import hashlib
import tempfile
from pathlib import Path

from jgo.constants import MAVEN_CENTRAL_URL
from jgo.env import EnvironmentBuilder
from jgo.maven import MavenContext

from repstream.local.jars import PINS

# Without an SLF4J binding, Kafka logs nothing.
ROOTS = "org.apache.kafka:kafka_2.13:4.4.0+org.slf4j:slf4j-simple:1.7.36"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        repository = Path(scratch, "repository")
        context = MavenContext(
            repo_cache=repository, local_repos=[], remote_repos={"central": MAVEN_CENTRAL_URL}
        )
        EnvironmentBuilder(context, cache_dir=Path(scratch, "links")).from_endpoint(ROOTS)
        PINS.write_text("".join(pin(jar, repository) for jar in sorted(repository.rglob("*.jar"))))


def pin(jar: Path, repository: Path) -> str:
    *group, artifact, version, _ = jar.relative_to(repository).parts
    digest = hashlib.sha256(jar.read_bytes()).hexdigest()
    return f"{digest}  {'.'.join(group)}:{artifact}:{version}\n"


if __name__ == "__main__":
    main()
