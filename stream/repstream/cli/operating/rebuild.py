"""`repstream rebuild`: recompute from the log while readers keep getting scores."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import orjson

from repstream.cli.shared import options
from repstream.cli.shared.progress import progress
from repstream.cli.shared.running import stored_generation
from repstream.local.folder import Folder
from repstream.settings import Settings
from repstream.transport.redis import connections
from repstream.transport.redis.keys import RedisKeys


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = "Recompute from the log. Settings not given here stay as they are."
    parser.add_argument(
        "--dry-run", action="store_true", help="only print which sellers would move, and how far"
    )
    parser.add_argument(
        "--allow-gaps", action="store_true", help="go on although input has expired from the topics"
    )
    parser.add_argument(
        "--by-event-time",
        action="store_true",
        help="let no event so far count as late, as after a backfill into a live system",
    )
    parser.add_argument(
        "--processes",
        type=options.whole(1),
        default=1,
        metavar="N",
        help="share the shards among N processes; run this same command N times, on any machines",
    )
    parser.add_argument(
        "--dir",
        type=Path,
        default=Path(".repstream"),
        help="without REPSTREAM_SECRET, take the secret that `up` keeps there",
    )
    options.add_clock(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    generation = stored_generation(settings)
    stored = generation.scoring if generation else _scoring_in_redis(settings)
    settings = options.settings_from(args, stored)
    if not settings.secret and generation and (args.dir / "secret").is_file():
        kept = Folder(args.dir).key("secret")
        settings = replace(settings, secret=kept if generation.has_secret(kept) else "")
    if not args.dry_run:
        _rebuild(args, replace(settings, metrics_address=""))  # a worker may hold that port
    from repstream.cli.operating import rebuild_preview

    return rebuild_preview.show(args, settings, generation)


def _rebuild(args: argparse.Namespace, settings: Settings) -> NoReturn:
    from repstream.worker import process, rebuild

    async def main() -> None:
        with progress("Rebuilding") as report:
            await rebuild.rebuild(
                settings,
                allow_gaps=args.allow_gaps,
                report=report,
                by_event_time=args.by_event_time,
                processes=args.processes,
            )

    process.run_to_exit(settings, main)


def _scoring_in_redis(settings: Settings) -> dict[str, str] | None:
    """The workers keep a copy there, which outlasts the control topic."""
    with connections.connect(settings) as client, connections.talking_to_redis(settings):
        system: Any = client.get(RedisKeys(settings.prefix).system)
    return orjson.loads(system)["scoring"] if system else None
