"""`replay --report`: checks the path before the work, and writes the file after it."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from repstream.cli.shared.output import terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import RejectionLog
from repstream.errors import UsageError

if TYPE_CHECKING:
    from repstream.replay import Replay


def check_report_path(path: Path, others: Iterable[str | Path | None]) -> None:
    for other in map(Path, filter(None, others)):
        both_exist = path.exists() and other.exists()
        if path.resolve() == other.resolve() or (both_exist and path.samefile(other)):
            raise UsageError(f"--report would overwrite {path}, which this command also uses")
    if path.is_dir():
        raise UsageError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UsageError(f"cannot write {path}: its folder is missing, or not writable")


def write_report(path: Path, replay: "Replay", log: RejectionLog) -> None:
    from repstream.console.report import report_page

    page = report_page(replay, {reason.value: count for reason, count in log.counts.items()})
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(page.encode())
    note(terminal_safe(f"wrote {path}; it holds hidden scores and raters' ids"))
