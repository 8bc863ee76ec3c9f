"""Commands of this package, run as children of `up`."""

import http.client
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from repstream.config import all_settings
from repstream.local.program import Program
from repstream.settings import CORE_SETTINGS, Settings


class Command(Program):
    """`repstream WORDS`, ready once a GET of `health`, an address and a path, answers 200.

    Without `health` it counts as ready at once. Once it has been ready, each restart adds
    `restart_words`.
    """

    def __init__(
        self,
        name: str,
        words: Sequence[str],
        settings: Settings,
        logs: Path,
        *,
        health: tuple[str, str] | None = None,
        restart_words: Sequence[str] = (),
    ) -> None:
        super().__init__(logs / f"{name}.log")
        self.name = name
        self.environment = environment_for(settings)
        self._words = words
        self._health = health
        self._restart_words = restart_words
        self._has_worked = False

    def _prepare(self) -> list[str]:
        self._has_worked = self._has_worked or self._answered
        # -P keeps the user's own files out of the imports. The empty --config keeps an edit of
        # repstream.toml from reaching one restarted child and not the others.
        return [
            *(sys.executable, "-P", "-m", "repstream", *self._words, "--config", os.devnull),
            *(self._restart_words if self._has_worked else ()),
        ]

    def answers(self) -> bool:
        if self._health is None:
            return True
        address, path = self._health
        connection = http.client.HTTPConnection(address, timeout=1)
        try:
            connection.request("GET", path)
            return connection.getresponse().status == http.HTTPStatus.OK
        except (OSError, http.client.HTTPException):
            return False
        finally:
            connection.close()


def environment_for(settings: Settings) -> dict[str, str]:
    """This process's environment, with exactly these settings. A command line would be public."""
    known = all_settings() if settings.tuning else CORE_SETTINGS
    inherited = {
        name: text for name, text in os.environ.items() if not name.startswith("REPSTREAM_")
    }
    return inherited | {
        f"REPSTREAM_{name.upper()}": setting.kind.show(setting.of(settings))
        for name, setting in known.items()
        if setting.of(settings) != setting.default
    }
