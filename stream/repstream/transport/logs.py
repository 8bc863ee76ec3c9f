"""A worker's log: text or JSON lines on standard error."""

import logging
import time

import orjson

from repstream.settings import Settings
from repstream.times import format_time

_QUIET_S = 30.0
_FAUST_SUBCLASSES = "repstream.worker.faust_internals"  # Faust logs under each class's module
_NEW_CLUSTER = "GroupCoordinatorNotAvailableError"  # every cluster's first group sees this once


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": format_time(round(record.created * 1e6)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(line).decode()


class _Libraries(logging.Filter):
    """In an outage the Kafka client reports each retry. Once in a while is enough."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("repstream") and record.name != _FAUST_SUBCLASSES:
            return True
        if record.levelno < logging.ERROR or _NEW_CLUSTER in record.getMessage():
            return False
        place = record.pathname, record.lineno
        if record.created - self._last.get(place, 0.0) < _QUIET_S:
            return False
        self._last[place] = record.created
        record.exc_info = None
        return True


def configure(settings: Settings) -> None:
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    text.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if settings.log_format == "json" else text)
    handler.addFilter(_Libraries())
    # Until the worker runs, a failure is reported as one line, and libraries say nothing.
    logging.basicConfig(level=logging.CRITICAL, handlers=[handler], force=True)
    logging.getLogger("repstream").setLevel(logging.INFO)
    logging.captureWarnings(True)


def hear_libraries() -> None:
    logging.getLogger().setLevel(logging.ERROR)
