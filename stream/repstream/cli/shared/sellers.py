"""What `replay`, `get` and `export` share: a viewer's scores, the sellers' order, and a hint."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from repstream.cli.shared.options import whole
from repstream.cli.shared.output import print_scores
from repstream.cli.shared.progress import note, progress
from repstream.insight.ranking import ranked
from repstream.settings import Settings

if TYPE_CHECKING:
    from repstream.client import Client
    from repstream.insight.viewpoint import Viewpoint
    from repstream.replay import Replay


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


def wants_viewer(args: argparse.Namespace) -> bool:
    return args.viewer is not None or bool(args.method)


def viewpoint_from(args: argparse.Namespace, settings: Settings) -> "Viewpoint | None":
    if not wants_viewer(args):
        return None
    from repstream.insight.viewpoint import Viewpoint

    return Viewpoint(args.viewer, _methods(args), settings)


def replayed_scores(replay: "Replay", viewpoint: "Viewpoint | None") -> Iterator[dict[str, Any]]:
    return replay.scores() if viewpoint is None else _seen_from(viewpoint, replay)


def hidden_with_viewer(client: "Client", args: argparse.Namespace) -> dict[str, Any]:
    added = {}
    if wants_viewer(args):
        added = client.viewer_scores(args.sellers, viewer=args.viewer, methods=_methods(args))
    return {
        seller: hidden and {**hidden, **(added.get(seller) or {})}
        for seller, hidden in client.hidden_scores(args.sellers).items()
    }


def _methods(args: argparse.Namespace) -> list[str]:
    return [name.strip() for listed in args.method for name in listed.split(",")]


def _seen_from(viewpoint: "Viewpoint", replay: "Replay") -> Iterator[dict[str, Any]]:
    from repstream.insight.replayed import seen_from

    with progress("Following ratings") as report:
        yield from seen_from(viewpoint, replay, report)


def add_order_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("listing sellers").add_argument
    add("--sort", metavar="FIELD", help="highest first, by a column such as public or ratings")
    add("--top", type=whole(1), metavar="N", help="only the best N, by sort_key or hidden score")


def print_sellers(records: Iterable[dict[str, Any]], args: argparse.Namespace) -> None:
    records, field = ranked(records, args.sort, args.top)
    print_scores(records, args.format, field)


def hint_at_earned(args: argparse.Namespace, hidden: str | None, command: str = "") -> None:
    """`hidden` is the setting under which the scores were made, and `command` changes it."""
    if args.format == "table" and hidden == Settings.hidden:
        sys.stdout.flush()
        note(f"hint: for a score that resists fake ratings better, use {command}--preset earned")
