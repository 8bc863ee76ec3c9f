"""`repstream evaluate`: compares the methods on attacks and on your own data."""

import argparse
import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import orjson

from repstream.cli.offline.simulate import listed, own_log
from repstream.cli.shared.options import add_format, add_settings, settings_from
from repstream.cli.shared.output import print_rows, print_text, terminal_safe
from repstream.cli.shared.progress import Report, note, progress
from repstream.cli.shared.reading import add_file_options, rejection_log
from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.lab.attackers import catalogue
from repstream.lab.evaluation.probe import attacked_names, method_names
from repstream.lab.evaluation.report import page_of, setting_words, title_of
from repstream.lab.evaluation.shopfront_tables import shopfront_tables
from repstream.lab.evaluation.study import FULL, QUICK, Findings, Plan, study
from repstream.lab.evaluation.table import Table
from repstream.lab.evaluation.tables import tables
from repstream.lab.evaluation.verdict import verdict
from repstream.lab.page import require_plots
from repstream.lab.scenarios.casting import SCENARIOS
from repstream.lab.trades import check_seed

_MOST_SEEDS = 100
_PAGE, _FIGURES = "index.html", "figures.jsonl"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help=f"write {_PAGE}, with plots, and {_FIGURES} there")
    add("--seed", type=int, default=1, metavar="N", help="the first seed (default: 1)")
    add("--seeds", type=int, metavar="N", help="how many (default: 3, or 1 with a FILE)")
    for flag in ("method", "attack"):
        add(f"--{flag}", action="append", default=[], metavar="NAME", help="only these; repeatable")
    add("--labels", metavar="COLUMN", help="of FILE, where 1 marks a known fake")
    add("--quick", action="store_true", help="a tiny marketplace, to try the command out")
    add_format(parser)
    add_file_options(parser, required=False)
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings, plan = settings_from(args), _plan(args)
    if args.out:
        _prepare(args.out, args.files)
    with rejection_log(args) as rejections, ExitStack() as stack:
        log = None
        if args.files:
            log = stack.enter_context(own_log(args, settings, rejections, args.labels))
        with _progress() as report:
            findings = study(plan, settings, log, report)
    leading, others = shopfront_tables(findings, settings), tables(findings)
    figures = [figure for table in others + leading for figure in table.figures()]
    words = verdict(findings, leading, args.files, settings)
    if args.out:
        page_of(findings, leading + others, words).write(args.out / _PAGE)
        (args.out / _FIGURES).write_bytes(b"".join(orjson.dumps(each) + b"\n" for each in figures))
    if args.format == "table":
        print_text(_wrapped(words) + "\n\n")
        _print_tables(findings, leading + others)
    else:
        note(_wrapped(words))
        print_rows(figures, args.format)
        note(setting_words(findings))
    note(terminal_safe(f"the page is {args.out / _PAGE}") if args.out else "--out DIR adds plots")
    return rejections.exit_status


def _plan(args: argparse.Namespace) -> Plan:
    size = QUICK if args.quick else FULL
    seeds = args.seeds if args.seeds is not None else 1 if args.files else size.seeds
    if not 1 <= seeds <= _MOST_SEEDS:
        raise UsageError(f"--seeds must be from 1 to {_MOST_SEEDS}")
    check_seed(args.seed)
    check_seed(args.seed + seeds - 1)
    if args.labels is not None and not (args.files and args.labels):
        raise UsageError("--labels needs a FILE, and the name of one of its columns")
    attacks, methods = _attacks(listed(args.attack)), listed(args.method)
    return Plan(
        methods=method_names(methods),
        scenarios=[name for name in attacks if name in SCENARIOS],
        seeds=range(args.seed, args.seed + seeds),
        size=size,
        attackers=[name for name in attacks if name not in SCENARIOS],
        attacked_methods=attacked_names(methods),
        labels=args.labels,
    )


def _attacks(chosen: list[str]) -> list[str]:
    known = [*catalogue.NAMES, *SCENARIOS]
    for name in chosen:
        if name not in known:
            hint = suggestion(name, known) or f"; they are {', '.join(known)}"
            raise UsageError(f"unknown attack {name!r}{hint}")
    # Honest liars change nothing, and the undisturbed marketplace is always measured.
    return list(dict.fromkeys(chosen)) or [name for name in known if name != "liars-honest"]


def _prepare(folder: Path, inputs: list[str]) -> None:
    """Fail now, not after minutes of work."""
    require_plots()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / _PAGE, folder / _FIGURES):
            if not path.exists():
                path.touch()
                path.unlink()
            elif any(Path(each).exists() and path.samefile(each) for each in inputs):
                raise UsageError(f"--out would overwrite {path}, which is to be read")
            else:
                path.open("ab").close()
    except OSError as error:
        raise UsageError(f"cannot write to {folder}: {error.strerror}") from None


@contextmanager
def _progress() -> Iterator[Report]:
    """A bar on a terminal. Elsewhere a line for each fifth, since the work takes minutes."""
    fifths = 0

    def in_lines(done: float, total: float | None) -> None:
        nonlocal fifths
        if total and fifths < (reached := int(5 * done / total)):
            fifths = reached
            note(f"evaluating: {20 * fifths}%")

    with progress("Evaluating") as bar:
        yield bar if sys.stderr.isatty() else in_lines


def _wrapped(paragraphs: list[str]) -> str:
    safe = map(terminal_safe, paragraphs)
    return "\n\n".join(
        textwrap.fill(each, 100, break_on_hyphens=False, break_long_words=False) for each in safe
    )


def _print_tables(findings: Findings, made: list[Table]) -> None:
    for table in made:
        print_text(f"{title_of(table)}\n{textwrap.fill(table.meaning, 100)}\n\n")
        print_rows(table.shown(), "table")
        print_text("\n")
    print_text(textwrap.fill(setting_words(findings), 100) + "\n")
