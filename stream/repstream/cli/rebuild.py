"""`repstream rebuild`: recompute from the log while readers keep getting scores."""

import argparse
from dataclasses import replace
from pathlib import Path

from repstream.cli import options
from repstream.cli.progress import progress
from repstream.cli.running import inherited_settings
from repstream.local.folder import Folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = "Recompute from the log. Settings not given here stay as they are."
    parser.add_argument(
        "--allow-gaps", action="store_true", help="go on although input has expired from the topics"
    )
    parser.add_argument(
        "--dir",
        type=Path,
        default=Path(".repstream"),
        help="without REPSTREAM_SECRET, take the secret that `up` keeps there",
    )
    options.add_clock(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings, generation = inherited_settings(args)
    if not settings.secret and generation and (args.dir / "secret").is_file():
        kept = Folder(args.dir).key("secret")
        settings = replace(settings, secret=kept if generation.has_secret(kept) else "")
    # A worker beside it may hold that port.
    settings = replace(settings, metrics_address="")
    from repstream.worker import process, rebuild

    async def main() -> None:
        with progress("Rebuilding") as report:
            await rebuild.rebuild(settings, allow_gaps=args.allow_gaps, report=report)

    process.run_to_exit(settings, main)
