"""Errors that a person can act on. Their text is one line and names the cause."""

import importlib
import re
from types import ModuleType

# Python takes these for printable, but they show as nothing.
_BLANK = re.compile(
    r"[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0"
    r"\U000e0100-\U000e01ef]"
)


class RepstreamError(Exception):
    """A failure while running, such as a server that does not answer."""

    exit_status = 1

    def __str__(self) -> str:
        return terminal_safe(super().__str__())  # it may quote a file's name, or its text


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


def terminal_safe(text: str) -> str:
    """Gives one line that cannot move the cursor, change colours or reverse what follows it."""
    if not text.isprintable():
        text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    return text if text.isascii() else _BLANK.sub(lambda found: ascii(found[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    """Words a count for a message: `1 rating`, or `2,000 ratings`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
