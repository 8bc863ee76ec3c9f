"""Errors that a person can act on. Their text is one line and names the cause."""

import importlib
from types import ModuleType


class RepstreamError(Exception):
    """A failure while running, such as a server that does not answer."""

    exit_status = 1


class UsageError(RepstreamError):
    """A wrong flag, setting or file. Trying again unchanged will not help."""

    exit_status = 2


def require(module: str, message: str) -> ModuleType:
    """Import a module that needs an extra. Raises UsageError with the message if that fails.

    `{package}` in the message stands for the package that is missing.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(message.replace("{package}", error.name or module)) from None


def counted(count: int, noun: str) -> str:
    """Words a count for a message: `1 rating`, or `2,000 ratings`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
