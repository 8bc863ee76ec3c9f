"""Kafka's jars: fetched once into the user's cache folder, and checked against `jars.sha256`."""

import contextlib
import fcntl
import hashlib
import os
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from repstream.errors import RepstreamError
from repstream.local.binaries import require_local

PINS = Path(__file__).with_name("jars.sha256")


@dataclass(frozen=True)
class Jar:
    sha256: str
    group: str
    artifact: str
    version: str

    @property
    def filename(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    def is_at(self, path: Path) -> bool:
        if not os.access(path, os.R_OK):
            return False
        return hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


def pinned_jars() -> list[Jar]:
    rows = (line.split() for line in PINS.read_text().splitlines())
    return [Jar(sha256, *coordinates.split(":")) for sha256, coordinates in rows]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "repstream" / "jars"


def lend_cache(spare: Path) -> None:
    """For a user who has no cache folder to write in, this process and its children use `spare`."""
    try:
        Path.home()
    except RuntimeError:
        os.environ["HOME"] = str(spare)  # jgo looks there for its settings
        os.environ.setdefault("XDG_CACHE_HOME", str(spare))
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    if not os.access(cache_folder(), os.W_OK) and missing(pinned_jars()):
        os.environ["XDG_CACHE_HOME"] = str(spare)


def missing(jars: Sequence[Jar]) -> list[Jar]:
    return [jar for jar in jars if not jar.is_at(cache_folder() / jar.filename)]


def fetch(jars: Sequence[Jar], repositories: Sequence[str] | None = None) -> list[Path]:
    """The jars' paths, after fetching any that are absent or damaged. Raises RepstreamError."""
    folder = cache_folder()
    if missing(jars):
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            _fetch_into(folder, missing(jars), repositories or _repositories())
    return [folder / jar.filename for jar in jars]


def _repositories() -> list[str]:
    """The mirrors in jgo's own settings, then Maven Central."""
    mirrors = {}
    with contextlib.suppress(PermissionError):  # HOME may be another user's, as after `su`
        mirrors = require_local("jgo.config").GlobalSettings.load().repositories
    return [*mirrors.values(), require_local("jgo.constants").MAVEN_CENTRAL_URL]


def _fetch_into(folder: Path, jars: Sequence[Jar], repositories: Sequence[str]) -> None:
    partial = folder / "partial"
    shutil.rmtree(partial, ignore_errors=True)  # what an interrupted fetch left
    maven = require_local("jgo.maven")
    context = maven.MavenContext(
        repo_cache=partial,
        local_repos=[],
        remote_repos={url: url for url in repositories},
        resolver=maven.PythonResolver(),
    )

    def fetch_one(jar: Jar) -> None:
        artifact = context.project(jar.group, jar.artifact).at_version(jar.version).artifact()
        try:
            path = Path(artifact.resolve())
        except (OSError, RuntimeError, ValueError) as error:
            # Only the kind of error: its text can hold a mirror's URL, password and all.
            raise RepstreamError(
                f"cannot fetch {jar.filename} from Maven Central ({type(error).__name__}); "
                f"check the network, or copy Kafka's jars into {folder}"
            ) from None
        if not jar.is_at(path):
            raise RepstreamError(f"the fetched {jar.filename} does not match its pinned checksum")
        path.replace(folder / jar.filename)

    pool = ThreadPoolExecutor(4)
    try:
        list(pool.map(fetch_one, jars))
    finally:
        pool.shutdown(cancel_futures=True)
        shutil.rmtree(partial, ignore_errors=True)
