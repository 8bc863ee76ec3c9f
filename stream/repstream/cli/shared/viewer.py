"""`--viewer` and `--method`, which `replay` and `get` share."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from repstream.cli.shared.progress import progress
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
