"""`repstream export`: every seller from Redis, as `replay` prints them."""

import argparse
from collections.abc import Iterator
from typing import Any

import orjson

from repstream.cli.shared import options
from repstream.cli.shared.progress import Report, note, progress
from repstream.cli.shared.sellers import add_order_options, hint_at_earned, print_sellers
from repstream.errors import RepstreamError
from repstream.scores.records import whole_record
from repstream.transport.redis.connections import connect, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus

_SELLERS_PER_READ = 2000


def configure(parser: argparse.ArgumentParser) -> None:
    add_order_options(parser)
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    keys = RedisKeys(settings.prefix)
    with talking_to_redis(settings), connect(settings) as client:
        system = orjson.loads(client.get(keys.system) or "null")
        if warning := _warning(client, keys, system):
            note(f"warning: {warning}")
        with progress("Exporting") as report:
            print_sellers(_records(client, keys, report), args)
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


def _records(client: Any, keys: RedisKeys, report: Report) -> Iterator[dict[str, Any]]:
    sellers = sorted(set(client.sscan_iter(keys.sellers, count=10_000)))
    starts = keys.public.encode(), keys.hidden.encode()
    for first in range(0, len(sellers), _SELLERS_PER_READ):
        some = sellers[first : first + _SELLERS_PER_READ]
        values = client.mget([start + seller for seller in some for start in starts])
        for seller, public, hidden in zip(some, values[::2], values[1::2], strict=True):
            if hidden:
                yield whole_record(public and orjson.loads(public), orjson.loads(hidden))
            elif client.sismember(keys.sellers, seller):  # else erased a moment ago
                raise RepstreamError("Redis has lost some keys; workers restore them, so try again")
        report(first + len(some), len(sellers))
