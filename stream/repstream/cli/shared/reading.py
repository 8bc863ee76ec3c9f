"""What every command that reads files shares: its flags, and the report of rejections."""

import argparse
import dataclasses
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from repstream.cli.shared.output import terminal_safe
from repstream.cli.shared.progress import Report, note, progress
from repstream.cli.shared.unmatched import unmatched_actions
from repstream.config import scoring_settings
from repstream.errors import RepstreamError, UsageError
from repstream.errors import counted as counted
from repstream.events.rejections import Reason, Rejection
from repstream.files import ReadOptions, RowTally, SortedChunk, sorted_records
from repstream.files.base.options import DATE_ORDERS, Reading
from repstream.files.reader import usable_records
from repstream.files.rows.writing import reworded
from repstream.settings import Settings

if TYPE_CHECKING:
    from repstream.replay import Replay


def add_file_options(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "files",
        nargs="+" if required else "*",
        metavar="FILE",
        help="events, a dump, or a table: CSV, JSON, xlsx, Parquet. - is standard input",
    )
    add = parser.add_argument_group("reading files").add_argument
    add(
        "--columns",
        metavar="ROLES",
        help="rater=userId,ratee=movieId by header, or rater,ratee,_,value,time by place",
    )
    add("--keep-ids", action="store_true", help="order and review ids become the events' ids")
    add("--separate-ids", action="store_true", help="raters and ratees are numbered separately")
    add("--seller", metavar="NAME", help="who is rated, where a table does not say")
    add("--no-rater", action="store_true", help="count each row or order as another person's")
    add(
        "--anonymous",
        action="append",
        default=[],
        metavar="NAME",
        help="a name that stands for many raters, or * for all masked ones; may be repeated",
    )
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=A,B",
        help="read only the rows with one of these values, or with != none; may be repeated",
    )
    add(
        "--unrated",
        action="append",
        default=[],
        metavar="VALUE",
        help="a value that means no rating, such as 0; may be repeated",
    )
    add("--date", metavar="DATE", help="the time of rows that have none")
    add("--date-order", choices=DATE_ORDERS, help="how to read a date such as 03/04/24")
    add("--timezone", metavar="ZONE", help="for a table's times that name none (default: UTC)")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of prices")
    add("--separator", metavar="CHARACTER", help="between cells; also tab or space")
    add("--no-quotes", action="store_true", help="a quote in a cell is only text")
    add("--sheet", metavar="NAME", help="which sheet of a workbook, or list in JSON")
    add("--encoding", metavar="NAME", help="such as cp1251, for text that is not Unicode")
    add("--rejected", type=Path, metavar="FILE", help="write rejected events there, as JSON Lines")
    add("--strict", action="store_true", help="exit with 1 if any event is rejected")


def read_options(args: argparse.Namespace) -> ReadOptions:
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    values = {name: getattr(args, name) for name in names if name in args}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return ReadOptions(**values)


def warn(text: str) -> None:
    note(f"warning: {terminal_safe(text)}")


class RejectionLog:
    """Counts rejections, and writes them to `--rejected`. Call it with each."""

    def __init__(self, file: IO[bytes] | None = None, *, strict: bool = False) -> None:
        self.counts: Counter[Reason] = Counter()
        self.tally = RowTally()
        self._examples: dict[Reason, Rejection] = {}
        self._file = file
        self._strict = strict
        self.hears_engine = False  # and not only the decoder
        self._places = 0  # the rows and events that were rejected with a cause
        self._last: object = None

    def __call__(self, rejection: Rejection) -> None:
        rejection = reworded(rejection)
        self.counts[rejection.reason] += 1
        self.tally.reject(rejection)
        self._places += self._last != (place := (rejection.source.name, rejection.position))
        self._last = place
        self._examples.setdefault(rejection.reason, rejection)
        if self._file:
            self._file.write(rejection.to_json() + b"\n")

    @property
    def exit_status(self) -> int:
        return int(self._strict and bool(self.counts or self._foreseen()))

    def _foreseen(self) -> int:
        """Count the rows that the reader knows the engine will reject."""
        rejected = self.tally.counts().rejected + self.tally.rejected_events
        return 0 if self.hears_engine else max(rejected - self._places, 0)

    def outcome(self) -> list[str]:
        """Say what became of the rows."""
        foreseen = self._foreseen()
        cause = (
            f"the workers will reject the rating of {counted(foreseen, 'row')}, as it comes before "
            "its trade or over rating_deadline after it; `repstream replay` gives the lines"
        )
        return [cause] * bool(foreseen) + self.tally.summary()

    def summary(self) -> list[str]:
        """A line for each reason, with its count and first case."""
        return [
            terminal_safe(f"{reason}: {count:,} (first at {_described(self._examples[reason])})")
            for reason, count in self.counts.most_common()
        ]

    def report(self) -> None:
        if self.counts:
            hint = f"see {self._file.name}" if self._file else "--rejected FILE keeps them"
            note(f"rejected {counted(self.counts.total(), 'event')}; {terminal_safe(hint)}")
            note("\n".join(f"  {line}" for line in self.summary()))
        for line in self.outcome():
            note(line)


@contextmanager
def rejection_log(args: argparse.Namespace, *, quiet: bool = False) -> Iterator[RejectionLog]:
    """Honours `--rejected`, and once the block has run says what became of the rows."""
    with ExitStack() as stack:
        file = (
            stack.enter_context(_rejected_file(args.rejected, args.files))
            if args.rejected
            else None
        )
        log = RejectionLog(file, strict=args.strict)
        yield log
    if not quiet:
        log.report()


def replay_files(
    args: argparse.Namespace,
    settings: Settings,
    log: RejectionLog | None = None,
    before_closing: Callable[["Replay"], object] | None = None,
) -> "Replay":
    """Score `args.files`, up to `args.until` if the command has it.

    Without `log` the rejections are reported here, and `--strict` raises RepstreamError.
    """
    if log is None:
        with rejection_log(args) as log:
            replay = replay_files(args, settings, log, before_closing)
        if log.exit_status:
            raise RepstreamError("some events were rejected, and --strict is given")
        return replay

    from repstream.replay import Replay

    now_us = time.time_ns() // 1000
    until_us = getattr(args, "until", None)
    replay = Replay(settings, now_us=now_us, until_us=until_us, on_rejection=log)
    log.hears_engine = True
    with progress("Reading") as report:
        reading = Reading(settings, read_options(args), now_us, warn, until_us)
        replay.feed_all(usable_records(args.files, reading, log.tally, report))
    with progress("Scoring") as report:
        if before_closing:
            before_closing(replay)
        replay.finish(report)
    _note_outcome(replay, settings)
    return replay


def sorted_files(
    args: argparse.Namespace, settings: Settings, log: RejectionLog, report: Report
) -> Iterator[SortedChunk]:
    """The events of `args.files` in time order. All are read before the first chunk comes."""
    options = read_options(args)
    return sorted_records(
        args.files, settings, options, on_rejection=log, report=report, warn=warn, tally=log.tally
    )


def _note_outcome(replay: "Replay", settings: Settings) -> None:
    if not settings.secret:
        note(
            "REPSTREAM_SECRET is not set, so public scores use a fixed secret that anyone can know"
        )
    if replay.waiting:
        note(
            f"{counted(replay.waiting, 'rating')} waiting for a transaction, and not counted; "
            "--set require_transaction=false counts ratings with no proof of purchase"
        )
    if unmatched := replay.unmatched:
        note(unmatched_actions(unmatched, scoring_settings(settings)))


def _rejected_file(path: Path, inputs: list[str]) -> IO[bytes]:
    try:
        if path.is_file() and any(Path(each).exists() and path.samefile(each) for each in inputs):
            raise UsageError(f"--rejected would overwrite {path}, which is to be read")
        return path.open("wb")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def _described(rejection: Rejection) -> str:
    source = rejection.source
    place = "line" if source.partition is None else f"partition {source.partition} offset"
    return f"{source.name} {place} {rejection.position}: {rejection.message[:300]}"
