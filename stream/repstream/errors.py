"""Errors that a person can act on. Their text is one line and names the cause."""


class RepstreamError(Exception):
    """A failure while running, such as a server that does not answer."""

    exit_status = 1


class UsageError(RepstreamError):
    """A wrong flag, setting or file. Trying again unchanged will not help."""

    exit_status = 2
