"""Progress bars and notes, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from repstream.errors import terminal_safe

Report = Callable[[float, float | None], None]  # how much is done, and of how much


def note(text: str) -> None:
    print(*map(terminal_safe, text.split("\n")), sep="\n", file=sys.stderr, flush=True)


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Show a bar while the block runs, if a terminal is there to see it."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
