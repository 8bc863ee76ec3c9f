"""`repstream experiments`: reruns the papers' experiments, and writes a page of plots."""

import argparse
from pathlib import Path

from repstream.cli.shared.options import add_format
from repstream.cli.shared.output import print_rows, terminal_safe
from repstream.cli.shared.progress import note, progress
from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.lab.experiments.suite import EXPERIMENTS, page_of, rows_of, run_experiment
from repstream.lab.page import require_plots


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"run only some of: {', '.join(EXPERIMENTS)}"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write index.html there")
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    add_format(parser)


def run(args: argparse.Namespace) -> int:
    for name in args.names:
        if name not in EXPERIMENTS:
            raise UsageError(f"unknown experiment {name!r}{suggestion(name, EXPERIMENTS)}")
    if args.seed < 0:
        raise UsageError("--seed must not be negative")
    if args.out:
        require_plots()
        _make_folder(args.out)
    names, results = args.names or [*EXPERIMENTS], {}
    with progress("Experiments") as report:
        for done, name in enumerate(names):
            report(done, len(names))
            results[name] = run_experiment(name, args.seed)
    if args.out:
        page_of(results, args.seed).write(args.out / "index.html")
        note(f"wrote {terminal_safe(str(args.out / 'index.html'))}")
    rows = [{"experiment": name} | row for name in results for row in rows_of(results[name])]
    print_rows(rows, args.format)
    return 0


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"cannot write to {path}: {error.strerror}") from None
