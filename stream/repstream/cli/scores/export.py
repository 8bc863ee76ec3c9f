"""`repstream export`: prints every seller or item from Redis, as `replay` does."""

import argparse
from typing import Any

import orjson

from repstream.cli.shared import options
from repstream.cli.shared.progress import note, progress
from repstream.cli.shared.sellers import add_order_options, hint_at_earned, print_sellers
from repstream.errors import UsageError
from repstream.transport.redis.connections import connect, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.records import stored_items, stored_records
from repstream.transport.redis.shard_status import ShardStatus


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--items", action="store_true", help="print products instead of sellers")
    add_order_options(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    keys = RedisKeys(settings.prefix)
    with talking_to_redis(settings), connect(settings) as client:
        system = orjson.loads(client.get(keys.system) or "null")
        if args.items and system and system["scoring"].get("items") != "true":
            raise UsageError("the workers keep no items; run `repstream rebuild --set items=true`")
        if warning := _warning(client, keys, system):
            note(f"warning: {warning}")
        with progress("Exporting") as report:
            read = stored_items if args.items else stored_records
            print_sellers(read(client, keys, report), args)
    hint_at_earned(args, system and system["scoring"]["hidden"], "repstream rebuild ")
    return 0


def _warning(client: Any, keys: RedisKeys, system: dict[str, Any] | None) -> str | None:
    if system is None:
        return "no worker has written to this Redis under this prefix"
    names = [keys.shard(number) for number in range(int(system["scoring"]["shards"]))]
    shards = [ShardStatus.parse(each) for each in client.mget(names)]
    current = [each for each in shards if each and each.epoch == system["epoch"] and each.written]
    if (
        len(current) < len(shards)
        or len({each.written and each.written[1] for each in current}) > 1
    ):
        return "Redis is being filled, so this export is provisional; see `repstream status --wait`"
    if any(each.news > each.closed for each in current):
        return "the last event's tick has not closed, so hidden scores are provisional"
    return None
