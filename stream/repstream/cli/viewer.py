"""`--viewer` and `--method`, which `replay` and `get` share."""

import argparse
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from repstream.cli.progress import progress
from repstream.settings import Settings

if TYPE_CHECKING:
    from repstream.replay import Replay
    from repstream.viewpoint import Ask, Viewpoint


def add_viewer_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scores on request")
    group.add_argument("--viewer", metavar="USER", help="from whose side to score")
    group.add_argument(
        "--method",
        action="append",
        default=[],
        metavar="NAME",
        help="add it to the hidden scores; may be repeated. `repstream methods` lists them",
    )


def viewpoint_from(args: argparse.Namespace, settings: Settings) -> "Viewpoint | None":
    if args.viewer is None and not args.method:
        return None
    from repstream.viewpoint import Viewpoint

    names = [name.strip() for listed in args.method for name in listed.split(",")]
    return Viewpoint(args.viewer, names, settings)


def replayed_scores(replay: "Replay", viewpoint: "Viewpoint | None") -> Iterator[dict[str, Any]]:
    if viewpoint is None:
        return replay.scores()
    from repstream.engine.graph import answer_graph

    report = replay.report()
    return seen_from(
        viewpoint,
        report.scores(),
        len(report.all_listed()),
        lambda arguments: [answer_graph(report, replay.shard, arguments)],
    )


def seen_from(
    viewpoint: "Viewpoint", records: Iterable[dict[str, Any]], count: int, ask: "Ask"
) -> Iterator[dict[str, Any]]:
    with progress("Following ratings") as report:
        for done, record in enumerate(records):
            report(done, count)
            if "hidden" in record:
                record["hidden"].update(viewpoint.fields(record["seller"], ask) or {})
            yield record
