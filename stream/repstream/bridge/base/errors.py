"""What can go wrong with one record, named for what the caller should do."""

from repstream.errors import RepstreamError
from repstream.events.rejections import Reason

_LONGEST_MESSAGE = 1200  # it may quote the record


class BadRecordError(Exception):
    """Reject this record and go on."""

    def __init__(self, message: str, reason: Reason = Reason.MALFORMED) -> None:
        super().__init__(message[:_LONGEST_MESSAGE])
        self.reason = reason


class RegistryDownError(RepstreamError):
    """Wait, and try the same record again."""
