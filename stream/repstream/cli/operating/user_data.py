"""`repstream user-data`: all that is held about one user, as one file."""

import argparse
import asyncio
import time
from typing import Any

import orjson

from repstream.cli.shared import options
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.reading import counted, warn
from repstream.cli.shared.running import inherited_settings
from repstream.cli.shared.saving import add_output, whole_output
from repstream.errors import UsageError
from repstream.settings import Settings
from repstream.times import format_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.generations import Generation, deleted_inputs
from repstream.transport.kafka.topics.inputs import Inputs
from repstream.transport.kafka.topics.user_data import UserData
from repstream.transport.redis.connections import connect, talking_to_redis
from repstream.transport.redis.keys import RedisKeys

_HEAD = {"format": "repstream-user-data", "version": 1}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("user", metavar="USER")
    add_output(parser)
    parser.add_argument(
        "--name-raters",
        action="store_true",
        help="keep the rater, transaction and origin of the ratings that the user received",
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if not args.user or args.user.encode(errors="replace").decode() != args.user:
        raise UsageError("a user's id must be text in UTF-8, and not empty")
    settings, generation = inherited_settings(args)
    head = _HEAD | {"user": args.user, "time": format_time(time.time_ns() // 1000)}
    with whole_output(args.file) as file:
        scores = _scores(settings, args.user)
        parts = asyncio.run(_gather(settings, generation, args))
        style = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        file.write(orjson.dumps(head | {"scores": scores} | parts, option=style))
    if any(parts.values()):
        note(", ".join(f"{name}: {len(each):,}" for name, each in parts.items()))
        note("read it before you pass it on: it names trading partners, and has moderators' notes")
    else:
        note("the topics hold nothing about this user")
    return 0


def _scores(settings: Settings, user: str) -> dict[str, Any]:
    keys = RedisKeys(settings.prefix)
    starts = {"public": keys.public, "summary": keys.summary, "hidden": keys.hidden}
    with talking_to_redis(settings), connect(settings) as client:
        values: Any = client.mget([start + user for start in starts.values()])
    return {part: orjson.loads(each) for part, each in zip(starts, values, strict=True) if each}


async def _gather(
    settings: Settings, generation: Generation | None, args: argparse.Namespace
) -> dict[str, list[dict[str, Any]]]:
    async with Cluster(settings) as cluster:
        inputs = await Inputs.as_of_now(cluster)
        if inputs.expired:
            warn(
                f"Kafka has deleted {counted(inputs.expired, 'record')}, which may have been theirs"
            )
        for name in await deleted_inputs(cluster, generation):
            warn(f"{name} was deleted with its records, which may have been theirs")
        with progress("Reading") as report:
            data = UserData(args.user, settings, name_raters=args.name_raters)
            return await data.gather(inputs, report)
